
#include "acquisition/formats/calibration_file.hpp"
#include "acquisition/formats/file_list.hpp"
#include "acquisition/formats/hdf5.hpp"
#include "acquisition/scans/received_scan.hpp"
#include "acquisition/volumes/volume_formats.hpp"
#include "config/input_error.hpp"
#include "rt/engine/json_text.hpp"
#include "rt/engine/report.hpp"
#include "tools/cli/commands.hpp"
#include "tools/cli/console.hpp"

namespace tomoloop {
namespace {

using Description = nlohmann::ordered_json;

Description describe_volume(const StoredVolume& stored) {
  const Volume& grid = stored.facts.grid;
  return {{"kind", "volume"},
          {"format", stored.format},
          {"nx", grid.nx},
          {"ny", grid.ny},
          {"nz", grid.nz},
          {"units", grid.unit_name()},
          {"voxel_mm", grid.voxel_mm},
          {"slice_mm", grid.slice_mm},
          {"first_x_mm", grid.x_mm(0)},
          {"first_y_mm", grid.y_mm(0)},
          {"first_slice_mm", grid.first_slice_mm},
          {"report", parse_shallow<Description>(stored.facts.report, 4)},
          {"scanner", stored.facts.scanner}};
}

Description describe_calibration(const Calibration& calibration) {
  Description history = Description::array();
  std::istringstream lines(calibration.history);
  for (std::string line; std::getline(lines, line);) history.push_back(parse_shallow<Description>(line, 4));
  return {
      {"kind", "calibration"},
      {"columns", calibration.sent_columns},
      {"rows", calibration.sent_rows},
      {"has_dark", !calibration.dark.empty()},
      {"has_flat", !calibration.flat.empty()},
      {"bad_pixels", std::ranges::count_if(calibration.defects, [](Defect defect) { return defect != Defect::none; })},
      {"keys", calibration.keys},
      {"history", history}};
}

Description describe_first_view(StoredScan& scan, size_t count) {
  std::vector<std::byte> pixels(count * kWidestPixelBytes);
  const Frame frame = scan.read(FrameKind::projection, 0, pixels.data());
  Interval range = {HUGE_VAL, -HUGE_VAL};
  double sum = 0;
  size_t finite = 0;
  with_pixels(frame.type, pixels.data(), [&](const auto* values) {
    for (const double value : std::span(values, count)) {
      if (!std::isfinite(value)) continue;
      range = {std::min(range.low, value), std::max(range.high, value)};
      sum += value;
      ++finite;
    }
  });
  constexpr std::array kTypes = {"", "uint8", "uint16", "uint32", "float32"};
  return {{"read_as", kTypes[static_cast<size_t>(frame.type)]},
          {"least", range.low},
          {"most", range.high},
          {"mean", sum / static_cast<double>(finite)},
          {"not_finite", count - finite}};
}

Description describe_scan(StoredScan& scan, std::string_view format) {
  const InputFacts facts = scan.facts();
  Description json = {{"kind", "scan"},
                      {"format", format},
                      {"columns", facts.sent_columns},
                      {"rows", facts.sent_rows},
                      {"views", facts.views},
                      {"darks", scan.count(FrameKind::dark)},
                      {"flats", scan.count(FrameKind::flat)}};
  if (facts.angles_deg) json["angles_deg"] = {facts.angles_deg->low, facts.angles_deg->high};
  if (facts.poses) json["poses"] = true;
  if (facts.z_mm) json["z_mm"] = {facts.z_mm->low, facts.z_mm->high};
  if (facts.pixel_width_mm > 0) json["pixel_width_mm"] = facts.pixel_width_mm;
  if (facts.pixel_height_mm > 0) json["pixel_height_mm"] = facts.pixel_height_mm;
  if (facts.views > 0)
    json["first_view"] = describe_first_view(scan, static_cast<size_t>(facts.sent_columns) * facts.sent_rows);
  return json;
}

Description describe_recording(const std::string& path) {
  RecordingReader reader(path);
  Description json = {{"kind", "recording"}, {"scanner", reader.scanner_file()}, {"scans", Description::array()}};
  for (const ScanCounts& counts : count_scans(reader)) {
    json["scans"].push_back({{"scan", counts.scan},
                             {"ended_by", describe(counts.ending)},
                             {"views_expected", counts.views_expected},
                             {"views_received", counts.views_received},
                             {"darks", counts.darks},
                             {"flats", counts.flats}});
  }
  json["faults"] = reader.faults();
  return json;
}

Description describe_input(const Settings& settings, const ScanPaths& input) {
  const std::string& path = input.input;
  if (extension_of(path) == ".toml") throw InputError(path + ": for a scanner file, run tomoloop check -c FILE.");
  if (is_recording(path)) return describe_recording(path);
  if (const std::optional<StoredVolume> stored = open_volume(path)) return describe_volume(*stored);
  if (is_hdf5_file(path) && Hdf5Reader(path).has("/calibration/frame_size"))
    return describe_calibration(read_calibration(path));
  const ScanFormat& format = detect_scan_format(path);
  return describe_scan(*format.open(input, settings), format.name);
}

}  // namespace

ExitStatus info(const Settings& settings, const ScanPaths& input) {
  Description event = {{"event", "info"}};
  event.update(describe_input(settings, input));
  print_line(one_line(event));
  return ExitStatus::done;
}

}  // namespace tomoloop
