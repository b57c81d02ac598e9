/* The sine of a phase in 2^-32 of a turn, times 2^23, from a table of a quarter turn. */
static int32_t c3t_fixed_sine(uint32_t phase)
{
    const uint32_t folded = (phase & 0x40000000u ? ~phase : phase) & 0x3FFFFFFFu;
    const int32_t below = c3t_sines[folded >> 23], above = c3t_sines[(folded >> 23) + 1];
    const int32_t size = below * 256 + (above - below) * (int32_t)(folded >> 7 & 0xFFFFu) / 256;
    return phase & 0x80000000u ? -size : size;
}

/* The place runs along the whole path. Radii, centres and the climb have 8 spare bits. */
static void c3t_fixed_point(int32_t run, uint32_t place, int16_t *point)
{
    int i;
    (void)run;
    for (i = 0; i < C3T_N / 2; i++) {
        const uint32_t phase = c3t_fixed_phases[i] + (uint32_t)((uint64_t)place * c3t_fixed_turns[i] >> 19);
        const int64_t radius = c3t_fixed_radii[i], centre = (int64_t)c3t_fixed_centres[i] * 0x800000;
        point[2 * i] = (int16_t)c3t_rounded(radius * c3t_fixed_sine(phase + 0x40000000u) + centre, 31);
        point[2 * i + 1] = (int16_t)c3t_rounded(radius * c3t_fixed_sine(phase), 31);
    }
#if C3T_N % 2
    point[C3T_N - 1] = (int16_t)c3t_rounded(((int64_t)place - 0x80000000) * C3T_FIXED_CLIMB, 39);
#endif
}
