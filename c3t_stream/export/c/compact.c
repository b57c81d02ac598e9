/* After one hidden layer, each cell of the path gets a score and a guess.
 * The estimate is the mean of the guesses, under a softmax of the scores. */
static float c3t_estimate(const float *received)
{
    const int32_t width = C3T_FEATURES + C3T_UNITS;
    float seen[C3T_FEATURES + C3T_UNITS];
    float best = -INFINITY, mass = 0.0f, moment = 0.0f;
    int32_t i;
    c3t_features(received, seen);
    for (i = 0; i < C3T_UNITS; i++) {
        const float sum = c3t_unit(c3t_hidden + i * (C3T_FEATURES + 1), seen, C3T_FEATURES);
        seen[C3T_FEATURES + i] = sum < 0.0f ? 0.0f : sum;
    }
    for (i = 0; i < C3T_CELLS; i++) {
        const float score = c3t_unit(c3t_scores + i * (width + 1), seen, width);
        float weight = 1.0f;
        if (score < best - 20.0f) continue;
        if (score > best) {
            const float fading = score > best + 20.0f ? 0.0f : expf(best - score);
            mass *= fading;
            moment *= fading;
            best = score;
        } else {
            weight = expf(score - best);
        }
        mass += weight;
        moment += weight * c3t_unit(c3t_guesses + i * (width + 1), seen, width);
    }
    return moment / mass;
}
