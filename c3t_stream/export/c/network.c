$tables
#if C3T_SEES_TP || C3T_SEES_AO
/* The torus projection of pair i, about the centre of its circle. */
static void c3t_project(const float *received, int i, float *pair)
{
    const float x = received[2 * i] - c3t_centres[i], y = received[2 * i + 1];
    const float square = x * x + y * y;
    if (square < 1e-36f) {
        pair[0] = c3t_radii[i];
        pair[1] = 0.0f;
    } else {
        /* A pair too large to square gives NaN, which shows at the output. */
        const float gain = isfinite(square) ? c3t_radii[i] / sqrtf(square) : NAN;
        pair[0] = x * gain;
        pair[1] = y * gain;
    }
    if (!(c3t_radii[i] > 0.0f)) {
        pair[0] = x;
        pair[1] = y;
    }
}
#endif

/* What the network sees. The last value of an odd code lies on no circle, and is passed on. */
static void c3t_features(const float *received, float *features)
{
    int i;
#if C3T_SEES_RAW
    for (i = 0; i < C3T_N; i++) *features++ = received[i];
#endif
#if C3T_SEES_TP
    for (i = 0; i < C3T_N / 2; i++, features += 2) {
        c3t_project(received, i, features);
        features[0] += c3t_centres[i];
    }
    if (C3T_N % 2) *features++ = received[C3T_N - 1];
#endif
#if C3T_SEES_AO
    for (i = 0; i < C3T_N / 2; i++) {
        float pair[2];
        c3t_project(received, i, pair);
        *features++ = atan2f(pair[1], pair[0]) / 3.14159265f;
    }
    if (C3T_N % 2) *features = received[C3T_N - 1];
#endif
}

/* One unit of a layer: a weight for each input, and then a bias. */
static float c3t_unit(const float *weights, const float *inputs, int32_t count)
{
    float sum = weights[count];
    int32_t i;
    for (i = 0; i < count; i++) sum += weights[i] * inputs[i];
    return sum;
}

$layers
float c3t_decode(const float *received)
{
    float estimate;
    int i;
    for (i = 0; i < C3T_N; i++)
        if (!isfinite(received[i])) return 0.0f;
    estimate = c3t_estimate(received);
    if (!isfinite(estimate)) return 0.0f;
    if (estimate < -1.0f) estimate = -1.0f;
    if (estimate > 1.0f) estimate = 1.0f;
    return (C3T_HIGH + C3T_LOW) / 2 + (C3T_HIGH - C3T_LOW) / 2 * estimate;
}
