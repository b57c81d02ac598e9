/* The posterior mean, as an integral along the path. Each segment is cut into panels that are
 * short beside the noise, and a panel that matters is summed by Gauss's rule.
 * A misfit is a squared distance, plus a penalty where the prior is low. */
$tables
typedef struct {
    float best, mass, moment;
} c3t_posterior;

static float c3t_squared_distance(const float *received, int32_t segment, float place)
{
    float point[C3T_N], sum = 0.0f;
    int i;
    c3t_point(segment, place, point);
    for (i = 0; i < C3T_N; i++) sum += (point[i] - received[i]) * (point[i] - received[i]);
    return sum;
}

static void c3t_add_panel(const float *received, int32_t segment, int32_t panel, c3t_posterior *sums)
{
    const float low = c3t_levels[segment], width = c3t_levels[segment + 1] - low;
    int node;
    for (node = 0; node < C3T_NODES; node++) {
        const float place = ((float)panel + c3t_nodes[node]) / (float)c3t_panels[segment];
        const float misfit = c3t_squared_distance(received, segment, place) + c3t_penalties[segment];
        const float gap = fabsf(misfit - sums->best);
        const float ratio = gap < C3T_MARGIN ? expf(-gap / C3T_SPREAD) : 0.0f;
        float weight = c3t_node_weights[node];
        if (misfit < sums->best) {
            sums->mass *= ratio;
            sums->moment *= ratio;
            sums->best = misfit;
        } else {
            weight *= ratio;
        }
        sums->mass += weight;
        sums->moment += weight * (low - (C3T_HIGH + C3T_LOW) / 2 + place * width);
    }
}

/* Sum all that matters, provided that some point has a misfit of no more than `bound`.
 * Return the least misfit that it met. */
static float c3t_sum_path(const float *received, float bound, c3t_posterior *sums)
{
    float least = INFINITY;
    int32_t segment, panel;
    sums->best = INFINITY;
    sums->mass = sums->moment = 0.0f;
    for (segment = 0; segment < C3T_SEGMENTS; segment++) {
        const float panels = (float)c3t_panels[segment], penalty = c3t_penalties[segment];
        for (panel = 0; panel < c3t_panels[segment]; panel++) {
            const float square = c3t_squared_distance(received, segment, ((float)panel + 0.5f) / panels);
            float allowed, clear;
            if (square + penalty < least) least = square + penalty;
            if (least < bound) bound = least;
            allowed = bound + C3T_MARGIN - penalty;
            if (allowed < 0.0f) break;
            /* So many panels from here on are too far away, even if the path heads straight for us. */
            clear = (sqrtf(square) - sqrtf(allowed)) / c3t_panel_lengths[segment] - 0.5f;
            if (!(clear < panels)) break;
            if (clear > 0.0f) panel += (int32_t)clear;
            else c3t_add_panel(received, segment, panel, sums);
        }
    }
    return sums->best < least ? sums->best : least;
}

float c3t_decode(const float *received)
{
    c3t_posterior sums;
    float least;
    int i;
    for (i = 0; i < C3T_N; i++)
        if (!isfinite(received[i])) return 0.0f;
    least = c3t_sum_path(received, C3T_USUAL_MISFIT, &sums);
    if (!(least < 1e29f)) return 0.0f;
    if (least > C3T_USUAL_MISFIT) c3t_sum_path(received, least, &sums);
    return sums.mass > 0.0f ? (C3T_HIGH + C3T_LOW) / 2 + sums.moment / sums.mass : 0.0f;
}
