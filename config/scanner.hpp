#pragma once

#include <algorithm>
#include <cmath>
#include <cstdint>
#include <limits>
#include <memory>
#include <numbers>
#include <string>
#include <vector>

#include "config/methods.hpp"
#include "config/poses/deviations.hpp"

// A scanner with every default filled in. docs/scanner-file.md describes each value, and key_table.cpp ties each member
// to its key.

namespace tomoloop {

constexpr double radians(double deg) { return deg * (std::numbers::pi / 180); }
constexpr double degrees(double rad) { return rad * (180 / std::numbers::pi); }

/// The attenuation of water near 70 keV, in 1/mm.
constexpr double kWaterPerMm = 0.02;

enum class DetectorShape { flat, curved };
enum class Signal { counts, transmission, line_integral };
enum class Beam { parallel, fan, cone };
enum class AngleUnit { automatic, degrees, radians, ignore };
enum class Units { per_mm, hounsfield };
enum class Rays { measured, rebinned };
enum class Projector { distance_driven, joseph, siddon, blob };
enum class LastStep { automatic, direct, fourier };
enum class Start { zero, fbp };
enum class Filter { ram_lak, shepp_logan, hamming, hann, cosine };
enum class RingMethod { none, median, bilateral, sorting };
enum class FilterKind { box, gaussian, median, bilateral, mask };
enum class Along { both, rows, columns };
enum class BackendKind { automatic, cpu, cuda, cuda_host };
enum class Overflow { block, drop };
enum class Protocol { tomoloop, array, dectris_v1, dectris_v2, recastx };
enum class ShapeOrder { automatic, rows_first, columns_first };
enum class RowsSocket { pull, sub };
enum class SlicesSocket { pub, push };

struct Detector {
  int columns = 0;
  int rows = 0;
  double pixel_width_mm = 1;
  double pixel_height_mm = 1;
  DetectorShape shape = DetectorShape::flat;
  double axis_column = 0;
  double center_row = 0;
  double tilt_deg = 0;
  Signal signal = Signal::counts;
  double full_scale = 0;  ///< The count at which the detector saturates; 0 for the top code of the pixels' type.
  bool transpose = false;
  bool flip_columns = false;
  bool flip_rows = false;

  /// `full_scale` as a limit to compare counts with.
  [[nodiscard]] float saturating_count() const { return full_scale > 0 ? static_cast<float>(full_scale) : HUGE_VALF; }
  [[nodiscard]] size_t pixels() const { return static_cast<size_t>(columns) * rows; }
  [[nodiscard]] int sent_columns() const { return transpose ? rows : columns; }
  [[nodiscard]] int sent_rows() const { return transpose ? columns : rows; }

  /// Where the pixel at `row` and `column` lies in a frame as it is sent.
  [[nodiscard]] size_t sent_index(int row, int column) const {
    const size_t r = flip_rows ? rows - 1 - row : row;
    const size_t c = flip_columns ? columns - 1 - column : column;
    return transpose ? c * rows + r : r * columns + c;
  }

  bool operator==(const Detector&) const = default;
};

struct Geometry {
  Beam beam = Beam::parallel;
  double source_to_axis_mm = 0;
  double source_to_detector_mm = 0;

  bool operator==(const Geometry&) const = default;
};

/// Where gantry and table stand during one view.
struct Pose {
  double angle_deg = 0;
  double z_mm = 0;
};

struct Trajectory {
  double start_deg = 0;
  double step_deg = 0;
  int64_t views = 0;  ///< 0: the scan runs until its end message.
  double start_z_mm = 0;
  double feed_mm_per_turn = 0;
  double table_tolerance_mm = 0;  ///< How far the table may back up or jump ahead.
  double table_period_mm = 0;     ///< The table's encoder wraps round after this length; 0 if it does not.

  [[nodiscard]] bool helical() const { return feed_mm_per_turn != 0; }
  [[nodiscard]] double views_per_turn() const { return 360 / std::abs(step_deg); }
  [[nodiscard]] double feed_mm_per_view() const { return feed_mm_per_turn / views_per_turn(); }

  /// The views in one turn of a helix, or in the whole of a circular scan.
  [[nodiscard]] double period_views() const { return helical() ? views_per_turn() : static_cast<double>(views); }

  /// The longest run of lost views that a helix without a planned end bridges. A lost turn still has slices to publish.
  [[nodiscard]] int64_t longest_gap() const { return static_cast<int64_t>(20 * views_per_turn()) + 24; }

  /// Across a wider gap between views, interpolation is worse than taking the direction from the half turns round it.
  [[nodiscard]] double widest_gap_deg() const { return std::max(20.0, 4 * std::abs(step_deg)); }

  /// The farthest that a belt is believed to back up or coast at a stop. A longer jump is its encoder's.
  [[nodiscard]] double longest_move_mm() const { return std::max(1000.0, 2 * std::abs(feed_mm_per_turn)); }

  /// Of the table positions that the encoder's reading `z_mm` can stand for, the one nearest to `near_mm`.
  [[nodiscard]] double unwrapped_mm(double z_mm, double near_mm) const {
    return table_period_mm > 0 ? z_mm + table_period_mm * std::round((near_mm - z_mm) / table_period_mm) : z_mm;
  }

  /// Slices are numbered in the order in which they are passed: along +z (1) or -z (-1).
  [[nodiscard]] double slice_direction() const { return feed_mm_per_turn < 0 ? -1 : 1; }

  [[nodiscard]] Pose pose(int64_t view) const {
    const auto k = static_cast<double>(view);
    return {start_deg + k * step_deg, start_z_mm + k * feed_mm_per_view()};
  }

  bool operator==(const Trajectory&) const = default;
};

/// One step of a chain of filters on views or slices.
struct ImageFilter {
  static constexpr int kMaxRadius = 70;

  FilterKind kind = FilterKind::box;
  int radius = 0;
  int repeats = 1;
  Along along = Along::both;
  float sigma = 0;      ///< In pixels; 0 for equal weights.
  float range = 0;      ///< A bilateral filter's deviation in value.
  float radius_mm = 0;  ///< A mask clears what lies beyond this radius, and values below `air`.
  float air = 0;

  bool operator==(const ImageFilter&) const = default;
};

/// The slices from `first` to before `end` of a volume that is made in parts. They are published as 0, 1, ...
struct Part {
  static constexpr int64_t kNoEnd = std::numeric_limits<int64_t>::max() / 4;

  int64_t first = 0;
  int64_t end = kNoEnd;

  [[nodiscard]] bool is_whole() const { return first == 0 && end == kNoEnd; }
  bool operator==(const Part&) const = default;
};

struct Volume {
  int nx = 0;
  int ny = 0;
  int64_t nz = 0;  ///< 0: as many as the helical scan turns out to cover.
  double voxel_mm = 0;
  double slice_mm = 0;
  double first_slice_mm = 0;
  bool first_slice_follows_table = true;  ///< A helix's slices move with its first view, if that is off the plan.
  double center_x_mm = 0;
  double center_y_mm = 0;
  bool mask = false;
  Units units = Units::per_mm;
  double water_per_mm = 0;  ///< 0: not given.
  std::vector<ImageFilter> filters = {};
  Part part = {};
  int margin_x = 0;  ///< It is no key. So many of the voxels on each side are solved for, but not published.
  int margin_y = 0;

  [[nodiscard]] const char* unit_name() const { return units == Units::hounsfield ? "HU" : "1/mm"; }
  [[nodiscard]] double water() const { return water_per_mm > 0 ? water_per_mm : kWaterPerMm; }

  /// A voxel's attenuation over that of water, from its value in the volume's units.
  [[nodiscard]] float density_of(float value) const {
    return units == Units::hounsfield ? 1 + value / 1000 : value / static_cast<float>(water());
  }

  [[nodiscard]] size_t slice_voxels() const { return static_cast<size_t>(nx) * ny; }
  [[nodiscard]] double x_mm(double i) const { return (i - (nx - 1) / 2.0) * voxel_mm + center_x_mm; }
  [[nodiscard]] double y_mm(double j) const { return (j - (ny - 1) / 2.0) * voxel_mm + center_y_mm; }
  bool operator==(const Volume&) const = default;
};

/// Both ends included.
struct ColumnRange {
  int64_t first = 0;
  int64_t last = 0;

  bool operator==(const ColumnRange&) const = default;
};

/// Beam hardening. A line integral p becomes p + square p^2 + cube p^3; beyond `limit` it goes on straight.
struct Hardening {
  float square = 0;
  float cube = 0;
  float limit = 100;

  [[nodiscard]] constexpr bool is_none() const { return square == 0 && cube == 0; }
  [[nodiscard]] constexpr float slope(float p) const { return 1 + p * (2 * square + 3 * cube * p); }
  [[nodiscard]] constexpr float undo(float p) const {
    const float q = p < 0 ? 0 : p < limit ? p : limit;
    return q + q * q * (square + cube * q) + (p - q) * slope(q);
  }

  /// Behind a filter that has hardened the beam as much as water with the line integral `filter` would.
  [[nodiscard]] constexpr float undo(float p, float filter) const { return undo(p + filter) - undo(filter); }

  bool operator==(const Hardening&) const = default;
};

/// A share of each exposure's signal comes late, and dies away in the views after it.
struct Afterglow {
  double share = 0;
  double views = 1;  ///< It falls to 1/e in so many.

  [[nodiscard]] double kept_after(double elapsed_views) const { return std::exp(-elapsed_views / views); }
  bool operator==(const Afterglow&) const = default;
};

struct Lag {
  Afterglow fast;
  Afterglow slow = {0, 10};

  [[nodiscard]] bool is_none() const { return fast.share == 0 && slow.share == 0; }
  bool operator==(const Lag&) const = default;
};

struct Rings {
  RingMethod method = RingMethod::none;
  int radius = 8;
  float limit = 0.3F;  ///< A feature that stands out or bends by more is taken for the object.
  int64_t views = 0;   ///< The number of views over which the stripes are averaged.

  [[nodiscard]] ImageFilter filter() const {
    if (method != RingMethod::bilateral) return {FilterKind::median, radius};
    return {FilterKind::bilateral, radius, 1, Along::rows, static_cast<float>(radius) / 2, limit};
  }

  bool operator==(const Rings&) const = default;
};

/// The part of a view that the solver gets, as means of bins, with columns added on both sides.
struct Reshape {
  int first_column = 0;
  int first_row = 0;
  int columns = 0;  ///< The number of binned columns; 0 if views stay as they are.
  int rows = 0;
  int bin_columns = 1;
  int bin_rows = 1;
  int extension = 0;    ///< Columns added on each side.
  int last_column = 0;  ///< The last detector column of the last bin.
  int last_row = 0;     ///< The last detector row of the last bin.

  [[nodiscard]] constexpr bool is_none() const { return columns == 0; }
  bool operator==(const Reshape&) const = default;
};

/// Scatter is taken to be what each ray gives off, spread over the detector by a kernel.
struct Scatter {
  double amplitude =
      0;  ///< A ray with the line integral p gives off this times p exp(-p) of its open beam; 0 for none.
  double width_mm = 150;  ///< On the detector. The kernel has two Gaussians, of 0.5 and 1.5 times this.

  bool operator==(const Scatter&) const = default;
};

struct Metal {
  bool enabled = false;
  double threshold_hu = 3000;  ///< What is denser over about 10 mm is metal.
  int passes = 4;              ///< Of the weighted iterations that make the prior.

  bool operator==(const Metal&) const = default;
};

/// Paganin's phase retrieval, for an object of one material.
struct Phase {
  double delta_over_beta = 0;  ///< 0 for none.
  double energy_kev = 0;
  double distance_mm = 0;  ///< From the object to the detector.

  bool operator==(const Phase&) const = default;
};

struct Calibration;

struct Correction {
  std::shared_ptr<const Calibration> calibration;  ///< Null if there is none.
  bool lacks_calibration = false;                  ///< One is named, but has not been made yet.
  Hardening hardening;
  std::vector<float> bow_tie;  ///< The `filter` of `Hardening::undo`, at even steps from the first column to the last.
  Lag lag;
  double flat_level = 0;         ///< The open beam's count in a scan without flats; 0 for none.
  bool keep_references = false;  ///< Darks and flats stay in use from one scan to the next.
  std::vector<ColumnRange> air_columns;
  double beam_loss = 0.05;  ///< A view darker than this share of the last one has no beam.
  bool hot_pixels = true;
  double hot_pixel_tolerance = 4;
  Scatter scatter;
  Rings rings;
  Phase phase;
  std::vector<ImageFilter> filters;
  Reshape reshape;
  bool overhang = false;  ///< What lies outside the field of view is estimated, and taken out of the views.
  Metal metal;

  bool operator==(const Correction&) const = default;
};

/// What takes the place of a method's settings if the poses turn out to be free.
struct FreeRecon {
  int iterations = 4;
  int subsets = 1;
  Start init = Start::zero;
  double penalty = 2;
  bool margin = true;      ///< What lies in the beam outside the volume is solved for too.
  bool is_in_use = false;  ///< It is no key.

  bool operator==(const FreeRecon&) const = default;
};

struct Recon {
  Method method = Method::fbp;
  Filter filter = Filter::ram_lak;
  LastStep backprojector = LastStep::automatic;  ///< Never `automatic` once it is resolved.
  int iterations = 4;
  int subsets = 1;
  double relaxation = 1;
  Rays rays = Rays::measured;
  int directions = 0;  ///< Of rebinned rays, in half a turn; 0 for as many as suit the volume.
  Projector projector = Projector::distance_driven;
  Start init = Start::zero;
  bool weighted = false;
  double weigh_from = 0;  ///< Rays with a smaller line integral have the weight of this one.
  double momentum = 0;
  bool nonnegative = false;
  double penalty = 2;
  double huber_hu = 16;
  double axial_tolerance = 0.25;  ///< How far a ray may be moved along z, in slices: see Shells.
  bool preview = true;

  bool smooths_along_z = true;  ///< It is no key. The scout for metal may do without.
  FreeRecon free = {};

  [[nodiscard]] bool iterative() const { return traits_of(method).iterative; }
  [[nodiscard]] bool rebinned() const { return rays == Rays::rebinned; }
  [[nodiscard]] bool has_penalty() const {
    return traits_of(method).has_penalty || (iterative() && (rebinned() || free.is_in_use));
  }

  /// Whether FBP makes the volume, as the result or as the start of the iterations.
  [[nodiscard]] bool uses_fbp() const { return !iterative() || init == Start::fbp; }
  bool operator==(const Recon&) const = default;
};

/// How a helix is cut into the objects on its belt.
struct Objects {
  bool enabled = false;
  double margin_mm = 20;     ///< The empty belt at each end of an object. Things that lie closer are one object.
  double longest_mm = 2000;  ///< With its margins. A longer object comes in pieces.
  double contrast_hu = 30;   ///< How far an object has to stand out from the empty belt, beyond the noise.
  double seam_mm = 40;       ///< The greatest length of the belt's seam.
  double belt_mm = 40;       ///< The greatest thickness of the belt with its bed, and of the tunnel's walls.

  [[nodiscard]] int margin_slices(const Volume& volume) const {
    return static_cast<int>(std::clamp(std::round(margin_mm / volume.slice_mm), 2.0, 1e6));
  }
  [[nodiscard]] int longest_slices(const Volume& volume) const {
    return static_cast<int>(std::clamp(longest_mm / volume.slice_mm + 1e-6, 4.0 * margin_slices(volume), 1e8));
  }

  bool operator==(const Objects&) const = default;
};

struct Runtime {
  int threads = 0;
  Overflow overflow = Overflow::block;
  BackendKind backend = BackendKind::automatic;
  int device = 0;
  double view_rate = 0;   ///< Views a second; 0: not stated.
  double deadline_s = 0;  ///< From a final slice's last row to the slice; 0: none.
  std::vector<int> cores = {};
  int priority = 0;  ///< The SCHED_FIFO priority of computing; 0 for none.
  bool lock_memory = false;
  double disk_queue_mib = 256;
  double disk_timeout_s = 10;
  double memory_mib = 0;       ///< The most that reconstructing a stored scan may take; 0 for what the machine has.
  bool small_batches = false;  ///< It is no key. It saves memory, and changes the rounding.

  /// True if the sender sets the pace. Otherwise backpressure slows the sender, and the loop is never overloaded.
  [[nodiscard]] bool has_pace() const { return view_rate > 0 || overflow == Overflow::drop; }
};

/// What another system's stream does not say of itself.
struct StreamRules {
  int64_t darks = 0;
  int64_t flats = 0;
  int64_t frames_after = 0;
  bool await_begin = false;
  double end_after_s = 0;  ///< 0: never.
  double hold_mib = 1024;  ///< For frames that wait for flats which come after them.
  std::string kind_attribute;
  std::string angle_attribute;
  std::string z_attribute;
  std::string monitor_attribute;
  int dark_code = 0;
  int flat_code = 1;
  int projection_code = 2;
  ShapeOrder shape_order = ShapeOrder::automatic;
  std::string channel;
};

struct Network {
  Protocol protocol = Protocol::tomoloop;
  std::string rows = "tcp://127.0.0.1:5550";
  RowsSocket rows_socket = RowsSocket::pull;
  bool rows_bind = true;
  std::string slices = "tcp://127.0.0.1:5551";
  SlicesSocket slices_socket = SlicesSocket::pub;
  std::string control = "tcp://127.0.0.1:5552";
  std::string http = "127.0.0.1:8550";
  std::string http_token;  ///< Empty: none on loopback, and a random one elsewhere.
  double end_grace_s = 1;
  double timeout_s = 120;  ///< 0: never.
  int max_connections = 256;
  bool allow_insecure = false;
  std::string secret_key;  ///< A path, as are `client_keys`, `client_secret_key` and `server_key`.
  std::string client_keys;
  std::string client_secret_key;
  std::string server_key;
};

struct Display {
  double history_mib = 64;
  int row = 0;  ///< The detector row of the sinogram.
};

/// What the daily check allows.
struct QualityLimits {
  double water_hu = 4;
  double uniformity_hu = 5;
  double rings_hu = 5;
  double noise_hu = 1e9;
  double resolution_per_mm = 0;
  double change_percent = 15;  ///< The allowed change of noise and resolution since the last result.
};

/// What the check with a conveyor's test case allows.
struct DailyLimits {
  double bar_mm = 300;  ///< The true length of the case's bar.
  double length_percent = 1;
  double water_hu = 20;
  double density_percent = 2;  ///< The allowed change of the other densities since the last result.
  double spread_hu = 40;
  double streaks_hu = 100;
  double change_percent = 15;  ///< The allowed change of the resolutions since the last result.
};

struct DicomLabels {
  std::string patient_name;
  std::string patient_id;
  std::string manufacturer;
  std::string model;  ///< This and the rest are for DICOS.
  std::string serial_number;
  std::string station;
  std::string institution;
  std::string address;
  float energy_kev = 70;  ///< The beam's effective energy.
};

struct Scanner {
  Detector detector;
  Geometry geometry;
  Deviations deviations;
  Poses poses;
  Trajectory trajectory;
  Volume volume;
  Correction correction;
  Recon recon;
  Objects objects;
  Runtime runtime;
  Network network;
  StreamRules stream;
  DicomLabels dicom;
  Display display;
  QualityLimits quality;
  DailyLimits daily;
  std::string machine;                ///< Its name, for reports.
  std::vector<std::string> warnings;  ///< Settings that are allowed, but will spoil the slices.

  [[nodiscard]] bool curved() const {
    return geometry.beam != Beam::parallel && detector.shape == DetectorShape::curved;
  }
};

}  // namespace tomoloop
