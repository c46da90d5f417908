#include "acquisition/scans/dxchange.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <bit>

#include <algorithm>

#include "config/input_error.hpp"
#include "config/keys.hpp"

namespace tomoloop {
namespace {

constexpr const char* kData = "/exchange/data";
constexpr const char* kDarks = "/exchange/data_dark";
constexpr const char* kFlats = "/exchange/data_white";
constexpr const char* kAngles = "/exchange/theta";
constexpr const char* kDarkValue = "/process/acquisition/dark_fields/dark_field_value";
constexpr const char* kFlatValue = "/process/acquisition/flat_fields/flat_field_value";
// DXchange has no place for table positions, poses and monitor readings, so these names are ours.
constexpr const char* kTable = "/exchange/z_mm";
constexpr const char* kPoses = "/exchange/pose";
constexpr const char* kMonitor = "/exchange/monitor";
constexpr const char* kFlatMonitor = "/exchange/monitor_white";

std::unique_ptr<ImageFile> open_stack(const Hdf5Reader& file, const char* name) {
  if (!file.has(name)) return nullptr;
  auto stack = file.images(name, plain_spelling(file.attribute(name, "axes")).starts_with("y:"));
  return stack->pages() > 0 && file.was_written(name) ? std::move(stack) : nullptr;
}

/// One frame of a single value.
class UniformFrame final : public ImageFile {
 public:
  UniformFrame(ImageShape shape, double value)
      : shape_{shape.columns, shape.rows, PixelType::f32}, value_(static_cast<float>(value)) {}

  [[nodiscard]] ImageShape shape() const override { return shape_; }
  [[nodiscard]] int64_t pages() const override { return 1; }
  void read_rows(int64_t /*page*/, RowRange /*rows*/, std::byte* pixels) override {
    std::fill_n(reinterpret_cast<float*>(pixels), shape_.columns * shape_.rows, value_);
  }

 private:
  ImageShape shape_;
  float value_;
};

/// Writers without darks or flats store one frame of zeros.
bool is_lone_placeholder(ImageFile& frames, ImageShape view) {
  const ImageShape shape = frames.shape();
  if (frames.pages() != 1 || shape.columns != view.columns || shape.rows != view.rows ||
      std::max(shape.columns, shape.rows) > 16384)
    return false;
  std::vector<std::byte> pixels(shape.columns * shape.rows * pixel_bytes(shape.type));
  frames.read(0, pixels.data());
  return std::ranges::all_of(pixels, [](std::byte byte) { return byte == std::byte{0}; });
}

/// The darks or flats, or else a frame of the value that the file gives in their place, if `level` names one.
std::unique_ptr<ImageFile> open_references(const Hdf5Reader& file, const char* name, const char* level,
                                           ImageShape shape) {
  if (auto frames = open_stack(file, name); frames && !is_lone_placeholder(*frames, shape)) return frames;
  const std::vector<double> values =
      level != nullptr && file.can_open(level) ? file.numbers(level) : std::vector<double>();
  return !values.empty() && values[0] > 0 && values[0] < 1e12 ? std::make_unique<UniformFrame>(shape, values[0])
                                                              : nullptr;
}

std::vector<double> list_for(const Hdf5Reader& file, const char* name, const ImageFile* frames) {
  return frames != nullptr && file.has(name) ? read_list(file, name, frames->pages()) : std::vector<double>();
}

std::vector<ViewGeometry> read_poses(const Hdf5Reader& file, int64_t views) {
  if (!file.has(kPoses)) return {};
  const std::vector<double> numbers = file.numbers(kPoses);
  const std::vector<int64_t> sides = file.sides(kPoses);
  if (std::ssize(numbers) != kPoseNumbers * views || (sides.size() > 1 && sides[0] != views)) {
    throw InputError(fmt::format("{}: {} is [{}]. It has to be [{}][{}]: twelve numbers for each view.", file.path(),
                                 kPoses, fmt::join(sides, "]["), views, kPoseNumbers));
  }
  const double mm = unit_mm(file, kPoses) > 0 ? unit_mm(file, kPoses) : 1;
  const auto vector = [&](size_t first) {
    return Vec3<double>{numbers[first], numbers[first + 1], numbers[first + 2]};
  };
  std::vector<ViewGeometry> poses;
  for (size_t n = 0; n < numbers.size(); n += kPoseNumbers) {
    const bool is_direction = std::abs(vector(n).length() - 1) < 1e-6;
    poses.push_back({vector(n) * (is_direction ? 1 : mm), vector(n + 3) * mm, vector(n + 6) * mm, vector(n + 9) * mm});
  }
  return poses;
}

}  // namespace

ScanFiles open_dxchange(const Hdf5Reader& file, const Settings& settings) {
  const AngleUnit unit = settings.get("trajectory.file_angles", AngleUnit::automatic);
  ScanFiles scan;
  scan.projections = open_stack(file, kData);
  if (!scan.projections) {
    throw InputError(
        fmt::format("{}: no frames in {}, where a DXchange file has them, and no NXtomo entry.", file.path(), kData));
  }
  const ImageShape shape = scan.projections->shape();
  const bool has_own = settings.has("correction.flat.level") || settings.calibration != nullptr;
  scan.darks = open_references(file, kDarks, settings.calibration != nullptr ? nullptr : kDarkValue, shape);
  scan.flats = open_references(file, kFlats, has_own ? nullptr : kFlatValue, shape);
  scan.poses = read_poses(file, scan.projections->pages());
  if (scan.poses.empty()) scan.z_mm = list_for(file, kTable, scan.projections.get());
  require_finite(file, kTable, scan.z_mm);
  if (const double mm = unit_mm(file, kTable); mm > 0) {
    for (double& z : scan.z_mm) z *= mm;
  }
  scan.monitor = list_for(file, kMonitor, scan.projections.get());
  scan.flat_monitor = list_for(file, kFlatMonitor, scan.flats.get());
  if (unit != AngleUnit::ignore && file.has(kAngles) && scan.poses.empty())
    scan.angles_deg = in_degrees(file, kAngles, list_for(file, kAngles, scan.projections.get()), unit);
  return scan;
}

void write_dxchange(const std::string& path, StoredScan& scan, const std::function<void()>& on_view) {
  const InputFacts facts = scan.facts();
  Hdf5Writer file(path);
  std::vector<std::byte> pixels(kWidestPixelBytes * facts.sent_columns * facts.sent_rows);
  const auto copy = [&](FrameKind kind, int64_t index, const char* name) {
    const Frame frame = scan.read(kind, index, pixels.data());
    file.append(name, {facts.sent_columns, facts.sent_rows, frame.type}, pixels.data());
    return frame;
  };
  ScanFiles lists;
  std::vector<double> poses;
  for (int64_t n = 0; n < scan.count(FrameKind::dark); ++n) copy(FrameKind::dark, n, kDarks);
  for (int64_t n = 0; n < scan.count(FrameKind::flat); ++n)
    lists.flat_monitor.push_back(copy(FrameKind::flat, n, kFlats).monitor);
  for (int64_t n = 0; n < scan.count(FrameKind::projection); ++n) {
    const Frame frame = copy(FrameKind::projection, n, kData);
    lists.angles_deg.push_back(frame.pose.angle_deg);
    lists.z_mm.push_back(frame.pose.z_mm);
    lists.monitor.push_back(frame.monitor);
    if (frame.geometry)
      std::ranges::copy(std::bit_cast<std::array<double, kPoseNumbers>>(*frame.geometry), std::back_inserter(poses));
    on_view();
  }
  file.set_attribute(kData, "axes", "theta:y:x");
  for (const auto& [name, values] : {std::pair{kAngles, &lists.angles_deg},
                                     {kTable, &lists.z_mm},
                                     {kMonitor, &lists.monitor},
                                     {kFlatMonitor, &lists.flat_monitor}}) {
    if (!values->empty() && !std::isnan(values->front())) file.write(name, *values);
  }
  if (!std::isnan(lists.angles_deg.front())) file.set_attribute(kAngles, "units", "degrees");
  if (!poses.empty()) file.write(kPoses, poses, kPoseNumbers);
  file.close();
}

}  // namespace tomoloop
