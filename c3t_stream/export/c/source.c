$banner
#include "c3t.h"

$fixed_encoder
#ifndef C3T_NO_FLOAT

#include <math.h>

$encoder
#ifndef C3T_NO_DECODER

$decoder
#endif
#endif
