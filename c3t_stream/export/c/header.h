$banner
#ifndef C3T_H
#define C3T_H

#include <stdint.h>

/* No function keeps any state, so interrupts and threads may call them at once.
 * Define C3T_NO_FLOAT to build the integer encoder alone, or C3T_NO_DECODER for the encoders. */

/* The values in a codeword. */
#define C3T_N $n
/* The range of a sample, in the source's own units. */
#define C3T_LOW $low
#define C3T_HIGH $high
/* An integer codeword holds each value times this. */
#define C3T_FIXED_SCALE $fixed_scale

#ifdef __cplusplus
extern "C" {
#endif

/* Write the C3T_N values of a sample's codeword, with integers alone.
 * The sample is -32768 at C3T_LOW, and would be 32768 at C3T_HIGH. */
void c3t_encode_fixed(int16_t sample, int16_t *codeword);

#ifndef C3T_NO_FLOAT
/* Write the C3T_N values of a sample's codeword.
 * A sample out of range is clipped, and one that is not finite is taken as 0. */
void c3t_encode(float sample, float *codeword);

#ifndef C3T_NO_DECODER
/* The sample behind C3T_N received values, or 0 if one of them is not finite. */
float c3t_decode(const float *received);
#endif
#endif

#ifdef __cplusplus
}
#endif

#endif
