#include "acquisition/volumes/volume_facts.hpp"

#include <fmt/format.h>

#include <nlohmann/json.hpp>

#include "config/input_error.hpp"
#include "config/number_text.hpp"
#include "config/toml_reader.hpp"
#include "config/toml_writer.hpp"

namespace tomoloop {
namespace {

/// With \u escapes, which JSON's strings and TOML's share. Nothing outside their strings needs them.
std::string in_ascii(std::string_view text, bool toml) {
  std::string ascii;
  for (size_t at = 0, end = 0; at < text.size(); at = end) {
    while (end < text.size() && static_cast<unsigned char>(text[end]) >= 0x80) ++end;
    if (end == at) {
      ascii += text[end++];
      continue;
    }
    const std::string quoted =
        nlohmann::json(text.substr(at, end - at)).dump(-1, ' ', true, nlohmann::json::error_handler_t::replace);
    for (size_t n = 1; n + 1 < quoted.size(); n += 6) {
      const bool surrogate = quoted[n + 2] == 'd' && quoted[n + 3] >= '8';  // which TOML forbids
      ascii += toml && surrogate ? "\\ufffd" : quoted.substr(n, 6);
    }
  }
  return ascii;
}

std::string comment_in(const std::string& notes, std::string_view name) {
  const std::string start = fmt::format("\n# {}: ", name);
  const size_t at = notes.rfind(start);
  return at == std::string::npos ? "" : notes.substr(at + start.size(), notes.find('\n', at + 1) - at - start.size());
}

}  // namespace

VolumeFacts facts_for(const Scanner& scanner, double first_slice_mm) {
  VolumeFacts facts{scanner.volume, to_toml(scanner)};
  facts.grid.first_slice_mm = first_slice_mm;
  facts.grid.slice_mm *= scanner.trajectory.slice_direction();
  return facts;
}

std::string to_notes(const VolumeFacts& facts) {
  return fmt::format("{}\n# tomoloop format_version: {}\n# first_slice_mm: {}\n# report: {}\n",
                     in_ascii(facts.scanner, true), VolumeFacts::kFormatVersion, facts.grid.first_slice_mm,
                     in_ascii(facts.report, false));
}

VolumeFacts from_notes(const std::string& notes, const std::string& name) {
  VolumeFacts facts = from_scanner_file(notes.substr(0, notes.find("\n# tomoloop format_version")),
                                        parse_number(comment_in(notes, "tomoloop format_version")).value_or(0), name);
  const double first_slice_mm = parse_number(comment_in(notes, "first_slice_mm")).value_or(NAN);
  if (std::isfinite(first_slice_mm)) facts.grid.first_slice_mm = first_slice_mm;
  facts.report = comment_in(notes, "report");
  return facts;
}

VolumeFacts from_scanner_file(const std::string& scanner, double format_version, const std::string& name) {
  if (format_version != VolumeFacts::kFormatVersion) {
    throw InputError(fmt::format("{} has format version {}. This program reads version {}.", name, format_version,
                                 VolumeFacts::kFormatVersion));
  }
  return {grid_from_keys(parse_settings(scanner, name), 1), scanner};
}

Volume grid_from_keys(const Settings& settings, int64_t slices) {
  Volume grid;
  grid.voxel_mm = settings.get("volume.voxel_mm", 1.0);
  grid.slice_mm = settings.get("volume.slice_mm", grid.voxel_mm);
  grid.first_slice_mm = settings.get("volume.first_slice_mm", -grid.slice_mm * static_cast<double>(slices - 1) / 2);
  grid.center_x_mm = settings.get("volume.center_x_mm", 0.0);
  grid.center_y_mm = settings.get("volume.center_y_mm", 0.0);
  grid.units = settings.get("volume.units", grid.units);
  grid.water_per_mm = settings.get("volume.water_per_mm", 0.0);
  if (settings.get("trajectory.feed_mm_per_turn", 0.0) < 0) grid.slice_mm = -grid.slice_mm;
  return grid;
}

}  // namespace tomoloop
