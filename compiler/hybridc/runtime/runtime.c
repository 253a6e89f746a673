/* The general build of the engine as one unit: one lane, for any model. Each file uses only those above it. */
#define HYB_LANES 1

#include "algebra/sparse_lu.c"
#include "simd/random.c"

#include "drivers/storage.c"

#include "drivers/lineage.c"

#include "drivers/path.c"

#include "drivers/splitting.c"
#include "observers/recording.c"
#include "steppers/pulses.c"

#include "steppers/pilot.c"
