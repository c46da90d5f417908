/* libtomoloop for scans that are at hand: what the commands recon, calibrate and simulate do, and the projector pair.
 *
 * Errors and structs are as in tomoloop.h. Each call returns when its work is done. Its scanner and its callbacks for
 * slices, objects and the scan are those of a tomoloop_options, which here may name no scanner at all. Its output,
 * recording and page are not used. Callbacks run on the library's threads, and those of a job may run at the same time
 * as those of the options.
 */
#ifndef TOMOLOOP_LAB_H
#define TOMOLOOP_LAB_H

#include "tomoloop.h"

#ifdef __cplusplus
extern "C" {
#endif

typedef struct tomoloop_projector tomoloop_projector;

enum { TOMOLOOP_APPLY = 1, TOMOLOOP_CONFIRM = 2, TOMOLOOP_ON_DETECTOR = 4 };
enum {
  TOMOLOOP_NOISE = 1,
  TOMOLOOP_UNEVEN_GAIN = 2,
  TOMOLOOP_DRIFT = 4,
  TOMOLOOP_HOT_PIXELS = 8,
  TOMOLOOP_UNSTEADY = 16,
  TOMOLOOP_STOPS = 32,
  TOMOLOOP_SPECTRUM = 64,
  TOMOLOOP_BOW_TIE = 128,
  TOMOLOOP_PARTIAL_VOLUME = 256,
  TOMOLOOP_SCATTER = 512,
  TOMOLOOP_HIDE_ERRORS = 1024
};

/* A scan whose frames the library asks for, in any order and perhaps more than once. Callbacks get the options' `user`.
 */
typedef struct tomoloop_job {
  size_t size;
  int32_t columns;
  int32_t rows;
  int64_t views;
  int64_t darks;
  int64_t flats;
  const double* angles_deg; /* One for each view, or null, as for the next two. */
  const double* z_mm;
  const float* monitor; /* The flux over that of the flats. */
  /* Writes rows of a frame to `pixels`, which has room for them as floats. Returns their pixel type, which has to be
   * the same for all frames of a kind, or 0 to stop. `pixels` is the whole frame's start, whatever the first row. */
  int32_t (*read)(void* user, int32_t kind, int64_t frame, int32_t first_row, int32_t row_count, void* pixels);
  /* The rest may be null. */
  void (*on_layout)(void* user, const tomoloop_layout* layout); /* Once, before any slice or frame. */
  int32_t (*on_progress)(void* user, double share);             /* Several times a second. Anything but 0 stops. */
  void (*on_note)(void* user, const char* text);                /* What was found out. */
  void (*on_frame)(void* user, const tomoloop_rows* rows, const void* pixels); /* Of a simulation. */
  const double* poses; /* Twelve for each view, as for tomoloop_pose; or null. They overrule angles_deg and z_mm. */
} tomoloop_job;

/* The layout's nz is the most slices that will come. */
TOMOLOOP_API tomoloop_result tomoloop_reconstruct(const tomoloop_options* options, const tomoloop_job* job);

/* Runs a service routine. Its JSON line goes to on_note, with the report's HTML as "page", whatever its verdict. */
TOMOLOOP_API tomoloop_result tomoloop_calibrate(const tomoloop_options* options, const tomoloop_job* job,
                                                const char* routine, double size_mm, uint32_t flags);

/* Of the job, only on_layout, on_progress and on_frame are used. The phantom's true slices go to on_slice. */
TOMOLOOP_API tomoloop_result tomoloop_simulate(const tomoloop_options* options, const tomoloop_job* job,
                                               const char* phantom, uint32_t flaws, uint64_t seed, int64_t bags);

/* Of the job, only on_layout, the angles, table positions and poses and, with those, `views` are used. */
TOMOLOOP_API tomoloop_result tomoloop_projector_create(const tomoloop_options* options, const tomoloop_job* job,
                                                       tomoloop_projector** projector);
TOMOLOOP_API tomoloop_result tomoloop_projector_destroy(tomoloop_projector* projector);

/* A volume in 1/mm is [nz][ny][nx], and its line integrals are [views][rows][columns], by the layout. The two calls are
 * each other's transpose. */
TOMOLOOP_API tomoloop_result tomoloop_project(tomoloop_projector* projector, const float* volume, float* views);
TOMOLOOP_API tomoloop_result tomoloop_backproject(tomoloop_projector* projector, const float* views, float* volume);

#ifdef __cplusplus
}
#endif

#endif
