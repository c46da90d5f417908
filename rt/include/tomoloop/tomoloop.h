/* libtomoloop: CT slices from detector rows, in your own process. This is its C ABI; tomoloop.hpp wraps it for C++.
 *
 * A scan is tomoloop_begin, darks and flats, projections, and tomoloop_end. Slices come back through callbacks.
 * An engine can also write files, record and serve the page, as `tomoloop serve` does.
 *
 * Errors     Each call returns TOMOLOOP_OK or the kind of error, which tomoloop_last_error puts in words. No exception
 *            leaves the library. After any error but TOMOLOOP_FAILED the engine goes on as if the call had not been
 *            made, but that refused rows count in messages_rejected.
 * Structs    Zero each, then set its `size` to its sizeof. Later versions add fields at the end, and accept this size.
 * Threads    Every function is thread-safe. Calls that feed one engine take turns; tomoloop_get_status,
 *            tomoloop_get_layout, tomoloop_label and tomoloop_wait do not hold them up. No call may overlap or follow
 *            tomoloop_destroy. Engines share nothing. Their threads block all signals.
 * Callbacks  They run one at a time on a thread of the engine's, and what they are given is valid until they return.
 *            A slow one holds the loop up and loses nothing. Of their own engine they may ask only the status and
 *            the layout, and give labels.
 */
#ifndef TOMOLOOP_TOMOLOOP_H
#define TOMOLOOP_TOMOLOOP_H

#include <stddef.h>
#include <stdint.h>

#define TOMOLOOP_API __attribute__((visibility("default")))

#ifdef __cplusplus
extern "C" {
#endif

typedef struct tomoloop_engine tomoloop_engine;

typedef int32_t tomoloop_result;
enum {
  TOMOLOOP_OK = 0,
  TOMOLOOP_BAD_ARGUMENT = 1, /* A null pointer, a wrong size, or rows that do not fit the scan. */
  TOMOLOOP_BAD_SCANNER = 2,  /* The scanner file, an override or the calibration; or too little memory for them. */
  TOMOLOOP_WRONG_ORDER = 3,  /* The call is not allowed now. */
  TOMOLOOP_TIMED_OUT = 4,
  TOMOLOOP_FAILED = 5, /* The GPU or the system failed. Destroy the engine. */
  TOMOLOOP_STOPPED = 6 /* A callback of lab.h has asked for that. */
};

enum { TOMOLOOP_DARK = 2, TOMOLOOP_FLAT = 3, TOMOLOOP_PROJECTION = 4 };
enum { TOMOLOOP_U8 = 1, TOMOLOOP_U16 = 2, TOMOLOOP_U32 = 3, TOMOLOOP_F32 = 4 };
enum { TOMOLOOP_HAS_ANGLE = 1, TOMOLOOP_HAS_Z = 2, TOMOLOOP_HAS_MONITOR = 4 };
enum { TOMOLOOP_IDLE = 0, TOMOLOOP_SCANNING = 1, TOMOLOOP_FINISHING = 2 };
enum { TOMOLOOP_GOOD = 0, TOMOLOOP_SUSPECT = 1, TOMOLOOP_BAD = 2 };
enum { TOMOLOOP_MOST_BORROWED = 8 };

/* Some rows of one frame, or all. */
typedef struct tomoloop_rows {
  size_t size;
  int32_t kind;       /* TOMOLOOP_DARK, _FLAT or _PROJECTION */
  int32_t pixel_type; /* TOMOLOOP_U8, _U16, _U32 or _F32 */
  int64_t frame;      /* Counts from 0 for each kind within a scan. */
  int32_t first_row;
  int32_t row_count; /* 0: the whole frame. */
  uint32_t has;      /* Which of the next three are given, as TOMOLOOP_HAS_ bits. */
  float monitor;     /* Proportional to the flux. */
  double angle_deg;
  double z_mm;
} tomoloop_rows;

typedef struct tomoloop_slice {
  size_t size;
  uint32_t scan;
  int32_t nx;
  int32_t ny;
  int32_t is_preview;
  int64_t index;
  int64_t views_missing;
  double z_mm;
  const float* pixels;  /* [ny][nx], in 1/mm, or in HU if volume.units says so. */
  const char* findings; /* The codes of what is known to be wrong with it so far, parted by spaces; else "". */
} tomoloop_slice;

typedef struct tomoloop_report {
  size_t size;
  uint32_t scan;
  int32_t complete; /* It was ended, not aborted, and no view is missing. */
  int64_t views_expected;
  int64_t views_missing;
  int64_t slices;
  const char* json; /* The scan event, with every counter, finding and warning. */
  int64_t verdict;  /* TOMOLOOP_GOOD, _SUSPECT or _BAD. The slices of a bad scan must not be used. */
} tomoloop_report;

/* An object on the belt, with objects.enabled. */
typedef struct tomoloop_object {
  size_t size;
  uint32_t scan;
  int32_t complete; /* It is all there, and no slice with a part of it lacks views. */
  int64_t number;   /* From 1, through all scans. */
  int64_t verdict;  /* TOMOLOOP_GOOD, _SUSPECT or _BAD */
  int32_t nx;
  int32_t ny;
  int64_t nz;
  double first_z_mm; /* Of its first slice. */
  double last_z_mm;
  const float* voxels; /* [nz][ny][nx], in the slices' units. */
  const char* label;   /* "" if it has none. */
  const char* file;    /* Closed by now; "" if none was written. */
  const char* json;    /* The object event. */
} tomoloop_object;

typedef struct tomoloop_options {
  size_t size;
  const char* scanner_file;     /* A path or a preset's name, */
  const char* scanner_text;     /* or else TOML. */
  const char* const* overrides; /* Each is "section.key=value". */
  size_t override_count;
  /* Each may be null. */
  void (*on_slice)(void* user, const tomoloop_slice* slice);   /* Final: each once, in order. */
  void (*on_preview)(void* user, const tomoloop_slice* slice); /* Provisional, and may be skipped. */
  void (*on_scan)(void* user, const tomoloop_report* report);  /* After a scan's last slice. */
  void* user;
  void (*on_object)(void* user, const tomoloop_object* object); /* After its last slice. May be null. */
  const char* output;                                           /* The volumes' name, as for `serve -o`; or null. */
  const char* recording; /* A file to record to, as for `serve --record`; or null. */
  int32_t overwrite;     /* The volumes may replace files. */
  int32_t serve_page;    /* At network.http. */
} tomoloop_options;

/* Its strings last as long as the engine. */
typedef struct tomoloop_layout {
  size_t size;
  int32_t columns; /* Of a frame as it is pushed. */
  int32_t rows;
  int64_t views; /* 0: a helix without a planned end. */
  int32_t nx;
  int32_t ny;
  int64_t nz; /* As planned; 0 for a helix without a planned end. */
  double voxel_mm;
  double slice_mm;   /* Negative where the slices run toward -z. */
  double first_x_mm; /* The middle of voxel 0. */
  double first_y_mm;
  size_t slot_bytes;
  size_t memory_bytes;
  const char* backend;
  const char* scanner;   /* TOML, with every setting that shapes the slices. */
  const char* warnings;  /* Lines on what is allowed, but will spoil them. */
  const char* page_url;  /* "" if no page is served. */
  const char* recording; /* The file that is recorded to, or "". It has another name if the one given was taken. */
} tomoloop_layout;

typedef struct tomoloop_status {
  size_t size;
  int32_t state; /* TOMOLOOP_IDLE, _SCANNING or _FINISHING */
  uint32_t scan; /* The open one, or else the last. The next four are of it too. */
  int64_t views_received;
  int64_t views_lost;
  int64_t messages_duplicate;
  int64_t messages_rejected;
  int64_t slices; /* Of the scan whose slices are coming out. */
  int64_t scans_done;
  double ring_fill; /* How full the frame buffer is, from 0 to 1. */
  int64_t objects;  /* Handed over, in all scans. */
} tomoloop_status;

TOMOLOOP_API const char* tomoloop_version(void);

/* Why this thread's last call that failed did so. It is valid until the next one fails. */
TOMOLOOP_API const char* tomoloop_last_error(void);

/* Takes all memory and starts the threads. It opens no socket but the page's. On failure, *engine is null. */
TOMOLOOP_API tomoloop_result tomoloop_create(const tomoloop_options* options, tomoloop_engine** engine);

/* Aborts an open scan, and returns after the last callback. Null is allowed. */
TOMOLOOP_API tomoloop_result tomoloop_destroy(tomoloop_engine* engine);

/* The last scan may still be finishing. */
TOMOLOOP_API tomoloop_result tomoloop_begin(tomoloop_engine* engine, uint32_t scan);

/* Copies the rows. When the frame buffer is full it waits, or drops the view if runtime.overflow says so. */
TOMOLOOP_API tomoloop_result tomoloop_push(tomoloop_engine* engine, const tomoloop_rows* rows, const void* pixels,
                                           size_t bytes);

/* Gives the pose of the projection with this frame number, before its rows: in mm in the object's frame, the source (or
 * the direction of a parallel beam), the detector's middle, and the steps from column to column and from row to row. */
TOMOLOOP_API tomoloop_result tomoloop_pose(tomoloop_engine* engine, int64_t frame, const double pose[12]);

/* Lends a slot of the frame buffer for one whole frame: slot_bytes long, aligned to 64 bytes, pinned on CUDA. It waits
 * while the buffer is full. Up to TOMOLOOP_MOST_BORROWED may be out, also between scans. */
TOMOLOOP_API tomoloop_result tomoloop_borrow(tomoloop_engine* engine, void** slot);

/* Pushes the whole frame in a borrowed slot, without a copy. The slot is the engine's again, whatever the result. */
TOMOLOOP_API tomoloop_result tomoloop_commit(tomoloop_engine* engine, const tomoloop_rows* rows, void* slot);

/* Returns a borrowed slot unused. */
TOMOLOOP_API tomoloop_result tomoloop_give_back(tomoloop_engine* engine, void* slot);

/* Both close the scan without waiting for its slices, which are made of the views that it has. An aborted scan is
 * never reported as complete. */
TOMOLOOP_API tomoloop_result tomoloop_end(tomoloop_engine* engine);
TOMOLOOP_API tomoloop_result tomoloop_abort(tomoloop_engine* engine);

/* Waits until on_scan has returned for every scan that is closed by now. A negative timeout is none. */
TOMOLOOP_API tomoloop_result tomoloop_wait(tomoloop_engine* engine, double timeout_s);

/* Names the object at a table position, in the open scan or else the next. The label is UTF-8 of up to 256 bytes. It is
 * refused if that object has been handed over. */
TOMOLOOP_API tomoloop_result tomoloop_label(tomoloop_engine* engine, double z_mm, const char* label);

/* The next three are for the time between scans, with no slot borrowed. They wait for the last scan's callbacks. If
 * they fail, no setting has changed.
 *
 * tomoloop_configure changes settings, each as "section.key=value", on top of earlier changes or, with `reset`, in
 * their place. It and tomoloop_reload_calibration take all memory anew, and may change the layout.
 * tomoloop_set_output names the next volumes, by a file's name in the folder of `output`. They replace no file. */
TOMOLOOP_API tomoloop_result tomoloop_configure(tomoloop_engine* engine, const char* const* settings, size_t count,
                                                int32_t reset);
TOMOLOOP_API tomoloop_result tomoloop_reload_calibration(tomoloop_engine* engine);
TOMOLOOP_API tomoloop_result tomoloop_set_output(tomoloop_engine* engine, const char* name);

TOMOLOOP_API tomoloop_result tomoloop_get_layout(const tomoloop_engine* engine, tomoloop_layout* layout);
TOMOLOOP_API tomoloop_result tomoloop_get_status(const tomoloop_engine* engine, tomoloop_status* status);

#ifdef __cplusplus
}
#endif

#endif
