$banner
/* The self-test: cc c3t.c c3t_test.c -lm && ./a.out
 * On a chip, define C3T_NO_MAIN and call c3t_self_test(). */
#include "c3t_vectors.h"

#ifndef C3T_NO_FLOAT
#include <math.h>
#endif

#ifdef __cplusplus
extern "C"
#endif
int c3t_self_test(void);

/* How many of the test vectors come out wrong. */
int c3t_self_test(void)
{
    int wrong = 0, row, i;
    for (row = 0; row < C3T_VECTORS; row++) {
        int16_t codeword[C3T_N];
        int differs = 0;
        c3t_encode_fixed(c3t_test_fixed_samples[row], codeword);
        for (i = 0; i < C3T_N; i++) differs |= codeword[i] != c3t_test_fixed_codewords[row * C3T_N + i];
        wrong += differs;
    }
#ifndef C3T_NO_FLOAT
    for (row = 0; row < C3T_VECTORS; row++) {
        float codeword[C3T_N];
        int differs = 0;
        c3t_encode(c3t_test_samples[row], codeword);
        for (i = 0; i < C3T_N; i++)
            differs |= !(fabsf(codeword[i] - c3t_test_codewords[row * C3T_N + i]) <= C3T_TOLERANCE);
        wrong += differs;
    }
#ifndef C3T_NO_DECODER
    for (row = 0; row < C3T_VECTORS; row++) {
        const float error = c3t_decode(c3t_test_received + row * C3T_N) - c3t_test_decoded[row];
        wrong += !(fabsf(error) <= c3t_test_tolerances[row]);
    }
#endif
#endif
    return wrong;
}

#ifndef C3T_NO_MAIN
#include <stdio.h>

int main(void)
{
    const int wrong = c3t_self_test();
    if (wrong) printf("The self-test failed: %d test vectors came out wrong.\n", wrong);
    else printf("The self-test passed.\n");
    return wrong != 0;
}
#endif
