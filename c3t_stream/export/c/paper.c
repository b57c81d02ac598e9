/* A chain of tanh layers, the last of which has one unit. */
static float c3t_estimate(const float *received)
{
    float lines[2][C3T_WIDEST];
    const float *weights = c3t_weights;
    int32_t layer, i;
    c3t_features(received, lines[0]);
    for (layer = 0; layer < C3T_LAYERS; layer++) {
        for (i = 0; i < c3t_widths[layer + 1]; i++, weights += c3t_widths[layer] + 1)
            lines[(layer + 1) % 2][i] = tanhf(c3t_unit(weights, lines[layer % 2], c3t_widths[layer]));
    }
    return lines[C3T_LAYERS % 2][0];
}
