/* The point of the path at a place, from 0 to 1, in a segment. Each value is a polynomial. */
static void c3t_point(int32_t segment, float place, float *point)
{
    const float *terms = c3t_polynomials + segment * C3T_N * C3T_TERMS;
    const float t = 2.0f * place - 1.0f;
    int i, power;
    for (i = 0; i < C3T_N; i++, terms += C3T_TERMS) {
        float value = 0.0f;
        for (power = C3T_TERMS - 1; power >= 0; power--) value = value * t + terms[power];
        point[i] = value;
    }
}
