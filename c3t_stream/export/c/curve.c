/* Series within an eighth of a turn, which spare the kilobytes of sinf and cosf. */
static void c3t_on_circle(float turns, float radius, float *pair)
{
    const int32_t quarters = (int32_t)(4.0f * turns + (turns < 0.0f ? -0.5f : 0.5f));
    const float x = (turns - 0.25f * (float)quarters) * 6.28318531f, z = x * x;
    const float sine = x * (1.0f - z * (1.0f / 6 - z * (1.0f / 120 - z * (1.0f / 5040))));
    const float cosine = 1.0f - z * (0.5f - z * (1.0f / 24 - z * (1.0f / 720 - z * (1.0f / 40320))));
    const uint32_t quadrant = (uint32_t)quarters;
    if (quadrant & 2u) radius = -radius;
    pair[0] = radius * (quadrant & 1u ? -sine : cosine);
    pair[1] = radius * (quadrant & 1u ? cosine : sine);
}

/* The point of the path at a place, from 0 to 1, in a segment. */
static void c3t_point(int32_t segment, float place, float *point)
{
    const float half = (float)C3T_SEGMENTS / 2, position = ((float)segment - half + place) / half;
    int i;
    for (i = 0; i < C3T_N / 2; i++) {
        c3t_on_circle(c3t_turns[i] * position, c3t_radii[i], point + 2 * i);
        point[2 * i] += c3t_centres[i];
    }
#if C3T_N % 2
    point[C3T_N - 1] = C3T_CLIMB * position;
#endif
}
