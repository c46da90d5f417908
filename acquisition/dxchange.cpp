#include "acquisition/dxchange.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "acquisition/hdf5.hpp"
#include "config/input_error.hpp"
#include "config/keys.hpp"

namespace tomoloop {
namespace {

constexpr const char* kData = "/exchange/data";
constexpr const char* kDarks = "/exchange/data_dark";
constexpr const char* kFlats = "/exchange/data_white";
constexpr const char* kAngles = "/exchange/theta";
// DXchange has no place for these three, so the names are ours.
constexpr const char* kTable = "/exchange/z_mm";
constexpr const char* kMonitor = "/exchange/monitor";
constexpr const char* kFlatMonitor = "/exchange/monitor_white";

std::unique_ptr<ImageFile> open_stack(const Hdf5Reader& file, const char* name) {
  if (!file.has(name)) return nullptr;
  auto stack = file.images(name, plain_spelling(file.attribute(name, "axes")).starts_with("y:"));
  return stack->pages() > 0 ? std::move(stack) : nullptr;
}

std::vector<double> read_list(const Hdf5Reader& file, const std::string& path, const char* name,
                              const ImageFile* frames) {
  if (frames == nullptr || !file.has(name)) return {};
  std::vector<double> values = file.numbers(name);
  if (std::ssize(values) != frames->pages()) {
    throw InputError(fmt::format("{}: {} has {} values for {} frames.", path, name, values.size(), frames->pages()));
  }
  return values;
}

void require_finite(const std::vector<double>& values, const std::string& path, const char* name) {
  const auto bad = std::ranges::find_if_not(values, [](double value) { return std::abs(value) < 1e12; });
  if (bad == values.end()) return;
  throw InputError(
      fmt::format("{}: {} is {} at view {}. Mend the file{}.", path, name, std::isnan(*bad) ? "NaN" : "out of range",
                  bad - values.begin(),
                  name == kAngles ? ", or set trajectory.file_angles = \"ignore\" and trajectory.step_deg" : ""));
}

AngleUnit unit_of(const std::vector<double>& angles, const std::string& units, const std::string& path) {
  const std::string plain = plain_spelling(units);
  if (plain.starts_with("rad")) return AngleUnit::radians;
  const auto [least, most] = std::ranges::minmax(angles);
  const bool in_degrees = plain.starts_with("deg") || plain == "°";
  const bool suspect = angles.size() >= 16 && most > least && most - least < 6.7;
  if (!suspect && (in_degrees || plain.empty())) return AngleUnit::degrees;
  throw InputError(fmt::format("{}: {} {}. Set trajectory.file_angles to \"radians\" or \"degrees\".", path, kAngles,
                               suspect ? fmt::format("spans only {:.3g}, which looks like radians", most - least)
                                       : "has the unknown unit " + units));
}

}  // namespace

ScanFiles open_dxchange(const std::string& path, AngleUnit unit) {
  const Hdf5Reader file(path);
  ScanFiles scan;
  scan.projections = open_stack(file, kData);
  if (!scan.projections)
    throw InputError(fmt::format("{}: no frames in {}, where a DXchange file has them.", path, kData));
  scan.darks = open_stack(file, kDarks);
  scan.flats = open_stack(file, kFlats);
  scan.z_mm = read_list(file, path, kTable, scan.projections.get());
  require_finite(scan.z_mm, path, kTable);
  scan.monitor = read_list(file, path, kMonitor, scan.projections.get());
  scan.flat_monitor = read_list(file, path, kFlatMonitor, scan.flats.get());
  if (unit == AngleUnit::ignore || !file.has(kAngles)) return scan;

  scan.angles_deg = read_list(file, path, kAngles, scan.projections.get());
  require_finite(scan.angles_deg, path, kAngles);
  if (unit == AngleUnit::automatic) unit = unit_of(scan.angles_deg, file.attribute(kAngles, "units"), path);
  if (unit == AngleUnit::radians) std::ranges::transform(scan.angles_deg, scan.angles_deg.begin(), degrees);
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
  for (int64_t n = 0; n < scan.count(FrameKind::dark); ++n) copy(FrameKind::dark, n, kDarks);
  for (int64_t n = 0; n < scan.count(FrameKind::flat); ++n)
    lists.flat_monitor.push_back(copy(FrameKind::flat, n, kFlats).monitor);
  for (int64_t n = 0; n < scan.count(FrameKind::projection); ++n) {
    const Frame frame = copy(FrameKind::projection, n, kData);
    lists.angles_deg.push_back(frame.pose.angle_deg);
    lists.z_mm.push_back(frame.pose.z_mm);
    lists.monitor.push_back(frame.monitor);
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
  file.close();
}

}  // namespace tomoloop
