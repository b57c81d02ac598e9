/* The samples are cut into runs. In each, a place from 0 to 2^32 rises by equal steps. */
$tables
/* A number over 2^bits, rounded. The offset keeps the shift from meeting a negative one. */
static int32_t c3t_rounded(int64_t number, int bits)
{
    const uint64_t offset = (uint64_t)1 << 62, half = (uint64_t)1 << (bits - 1);
    return (int32_t)((int64_t)(((uint64_t)number + offset + half) >> bits) - (int64_t)(offset >> bits));
}

$path
void c3t_encode_fixed(int16_t sample, int16_t *codeword)
{
    int32_t run = 0, left = C3T_RUNS;
    uint32_t beyond;
    while (left > 1) {
        const int32_t half = left / 2;
        if (c3t_run_firsts[run + half] <= sample) run += half;
        left -= half;
    }
    beyond = (uint32_t)((int32_t)sample - c3t_run_firsts[run]);
    c3t_fixed_point(run, c3t_run_places[run] + beyond * c3t_run_steps[run], codeword);
}
