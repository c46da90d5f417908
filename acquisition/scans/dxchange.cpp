#include "acquisition/scans/dxchange.hpp"

#include <fmt/format.h>

#include "config/input_error.hpp"
#include "config/keys.hpp"

namespace tomoloop {
namespace {

constexpr const char* kData = "/exchange/data";
constexpr const char* kDarks = "/exchange/data_dark";
constexpr const char* kFlats = "/exchange/data_white";
constexpr const char* kAngles = "/exchange/theta";
// DXchange has no place for table positions and monitor readings, so these names are ours.
constexpr const char* kTable = "/exchange/z_mm";
constexpr const char* kMonitor = "/exchange/monitor";
constexpr const char* kFlatMonitor = "/exchange/monitor_white";

std::unique_ptr<ImageFile> open_stack(const Hdf5Reader& file, const char* name) {
  if (!file.has(name)) return nullptr;
  auto stack = file.images(name, plain_spelling(file.attribute(name, "axes")).starts_with("y:"));
  return stack->pages() > 0 ? std::move(stack) : nullptr;
}

std::vector<double> list_for(const Hdf5Reader& file, const char* name, const ImageFile* frames) {
  return frames != nullptr && file.has(name) ? read_list(file, name, frames->pages()) : std::vector<double>();
}

}  // namespace

ScanFiles open_dxchange(const Hdf5Reader& file, AngleUnit unit) {
  ScanFiles scan;
  scan.projections = open_stack(file, kData);
  if (!scan.projections) {
    throw InputError(
        fmt::format("{}: no frames in {}, where a DXchange file has them, and no NXtomo entry.", file.path(), kData));
  }
  scan.darks = open_stack(file, kDarks);
  scan.flats = open_stack(file, kFlats);
  scan.z_mm = list_for(file, kTable, scan.projections.get());
  require_finite(file, kTable, scan.z_mm);
  scan.monitor = list_for(file, kMonitor, scan.projections.get());
  scan.flat_monitor = list_for(file, kFlatMonitor, scan.flats.get());
  if (unit != AngleUnit::ignore && file.has(kAngles))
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
