/* Runs one path, and keeps its outputs at given times and around each jump. */
#include <stdlib.h>

#include "../drivers/loop.h"

typedef struct {
  recording *record;
  int out_of_memory;
} jump_log;

static void keep_columns(const recording *record, const double *outputs, double *row) {
  for (int k = 0; k < record->column_count; k++) row[k] = outputs[record->columns[k]];
}

static void log_jump(void *context, int event, int done, double time, int mode, const double *outputs) {
  jump_log *log = context;
  recording *record = log->record;
  const size_t width = JUMP_COLUMNS + 2 * (size_t)record->column_count;
  if (record->jump_count == record->jump_capacity && !log->out_of_memory) {
    const int64_t capacity = 2 * record->jump_capacity + 16;
    double *jumps = realloc(record->jumps, (size_t)capacity * width * sizeof *jumps);
    if (jumps) {
      record->jumps = jumps;
      record->jump_capacity = capacity;
    } else log->out_of_memory = 1;
  }
  if (log->out_of_memory) return;
  double *row = record->jumps + (size_t)record->jump_count * width;
  row[JUMP_TIME] = time;
  row[JUMP_EVENT] = event;
  row[done ? JUMP_MODE_AFTER : JUMP_MODE_BEFORE] = mode;
  keep_columns(record, outputs, row + JUMP_COLUMNS + done * record->column_count);
  record->jump_count += done;
}

static int record_path(path *p, int64_t number, recording *record, double *outputs) {
  path_start(p, number);
  for (int64_t k = 0; k < record->time_count; k++) {
    if (path_reach(p, record->times[k], outputs) || (!p->running && !is_reached(record->times[k], p->t))) break;
    keep_columns(record, outputs, record->values + k * record->column_count);
  }
  return path_finish(p);
}

HYB_INTERNAL int run_recorded(const run_settings *settings, int64_t number, recording *record, double *results,
                              fault *failure) {
  path *p = path_create(settings);
  double *outputs = calloc((size_t)settings->model->outputs + 1, sizeof *outputs);
  jump_log log = {record, !p || !outputs};
  int status = RUN_OK;
  record->jumps = NULL;
  record->jump_count = record->jump_capacity = 0;
  if (!log.out_of_memory) {
    if (record->log_jumps) path_listen(p, log_jump, &log);
    status = record_path(p, number, record, outputs);
    if (!status) path_results(p, results);
    *failure = p->fault;
    record->end = p->t;
  }
  free(outputs);
  path_destroy(p);
  return log.out_of_memory ? RUN_NO_MEMORY : status;
}

HYB_INTERNAL void recording_free(recording *record) {
  free(record->jumps);
  record->jumps = NULL;
}
