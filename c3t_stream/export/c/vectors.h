$banner
/* Inputs, and what c3t-stream makes of them. A codeword takes C3T_N values in a row. */
#ifndef C3T_VECTORS_H
#define C3T_VECTORS_H

#include "c3t.h"

$fixed
#ifndef C3T_NO_FLOAT
$encoder
#ifndef C3T_NO_DECODER
$decoder#endif
#endif

#endif
