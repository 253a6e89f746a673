/* The scalar runtime as one unit, the same for every model. Each file uses only those above it. */
#include "model.h"

#include "random.c"
#include "sparse_lu.c"

#include "programs.c"
#include "evaluate.c"
#include "atoms.c"
#include "scan.c"
#include "constraints.c"
#include "schedule.c"
#include "shifts.c"
#include "wall_search.c"
#include "walls.c"
#include "instant.c"

#include "rosenbrock.c"
#include "adaptive.c"

#include "implicit.c"
#include "inside_step.c"
#include "fixed.c"

#include "lineage.c"
#include "storage.c"
#include "path.c"

#include "lane_block.c"
#include "fixed_ensemble.c"
#include "adaptive_ensemble.c"
#include "ensemble.c"
#include "record.c"
#include "pulses.c"
#include "pilot.c"
#include "splitting.c"
