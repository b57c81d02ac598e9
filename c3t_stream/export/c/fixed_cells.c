/* The place runs along one run. Each value is a polynomial, whose terms have 8 spare bits. */
static void c3t_fixed_point(int32_t run, uint32_t place, int16_t *point)
{
    const int32_t *terms = c3t_fixed_polynomials + run * C3T_N * C3T_FIXED_TERMS;
    const int32_t t = (int32_t)((int64_t)place - 0x80000000);
    int i, power;
    for (i = 0; i < C3T_N; i++, terms += C3T_FIXED_TERMS) {
        int32_t value = 0;
        for (power = C3T_FIXED_TERMS - 1; power >= 0; power--)
            value = c3t_rounded((int64_t)value * t, 31) + terms[power];
        point[i] = (int16_t)c3t_rounded(value, 8);
    }
}
