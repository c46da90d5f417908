/* Scans a rod of 0.02/mm, and prints each slice's value at its middle. Frames are filled in place, with no copy. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <tomoloop/tomoloop.h>

enum { COLUMNS = 128, ROWS = 4, VIEWS = 180 };

static void check(tomoloop_result result) {
  if (result == TOMOLOOP_OK) return;
  fprintf(stderr, "%s\n", tomoloop_last_error());
  exit(1);
}

/* Stands in for the detector. */
static void expose(uint16_t* pixels, double radius_mm) {
  for (int n = 0; n < COLUMNS * ROWS; ++n) {
    const double u = n % COLUMNS - (COLUMNS - 1) / 2.0;
    pixels[n] = (uint16_t)(50000 * exp(-0.04 * sqrt(fmax(radius_mm * radius_mm - u * u, 0))));
  }
}

static void take_frame(tomoloop_engine* engine, int32_t kind, int64_t frame, double radius_mm) {
  const tomoloop_rows rows = {.size = sizeof rows, .kind = kind, .pixel_type = TOMOLOOP_U16, .frame = frame};
  void* slot = NULL;
  check(tomoloop_borrow(engine, &slot));
  expose(slot, radius_mm);
  check(tomoloop_commit(engine, &rows, slot));
}

static void on_slice(void* user, const tomoloop_slice* slice) {
  fprintf(user, "z = %.1f mm: %.3f\n", slice->z_mm, slice->pixels[slice->ny / 2 * slice->nx + slice->nx / 2]);
}

int main(void) {
  const tomoloop_options options = {
      .size = sizeof options,
      .scanner_text = "detector = {columns = 128, rows = 4}\ntrajectory = {step_deg = 1, views = 180}",
      .on_slice = on_slice,
      .user = stdout};
  tomoloop_engine* engine = NULL;
  check(tomoloop_create(&options, &engine));
  check(tomoloop_begin(engine, 1));
  take_frame(engine, TOMOLOOP_FLAT, 0, 0);
  for (int view = 0; view < VIEWS; ++view) take_frame(engine, TOMOLOOP_PROJECTION, view, 40);
  check(tomoloop_end(engine));
  check(tomoloop_wait(engine, -1));
  check(tomoloop_destroy(engine));
  return 0;
}
