/* The range is cut into segments, in each of which the path and the prior are smooth. */
$tables
$path
void c3t_encode(float sample, float *codeword)
{
    int32_t segment = 0, left = C3T_SEGMENTS;
    float width;
    if (!isfinite(sample)) sample = 0.0f;
    if (sample < C3T_LOW) sample = C3T_LOW;
    if (sample > C3T_HIGH) sample = C3T_HIGH;
    while (left > 1) {
        const int32_t half = left / 2;
        if (c3t_levels[segment + half] <= sample) segment += half;
        left -= half;
    }
    width = c3t_levels[segment + 1] - c3t_levels[segment];
    c3t_point(segment, width > 0.0f ? (sample - c3t_levels[segment]) / width : 0.0f, codeword);
}
