#include "rt/engine/report.hpp"

#include <fmt/format.h>

namespace tomoloop {

void ScanReport::add_slice(const SliceInfo& info, bool late) {
  ++slices;
  deadlines_missed += late ? 1 : 0;
  if (info.views_missing == 0) return;
  if (lacking_ranges == 0 || (lacking[lacking_ranges - 1].end < info.index && lacking_ranges < lacking.size()))
    lacking[lacking_ranges++].first = info.index;
  lacking[lacking_ranges - 1].end = info.index + 1;
}

std::vector<std::string> ScanReport::warnings() const {
  std::vector<std::string> lines;
  const auto add = [&](bool applies, std::string line) {
    if (applies) lines.push_back(std::move(line));
  };
  add(counts.ending != ScanEnding::end && counts.ending != ScanEnding::failure,
      fmt::format("The scan had no end message; it ended by: {}.", describe(counts.ending)));
  add(views_missing() > 0, fmt::format("{} of {} views are missing.", views_missing(), counts.views_expected));
  add(counts.views_dropped > 0,
      fmt::format("{} views were dropped, as they came faster than they could be used.", counts.views_dropped));
  add(recon.views_without_flat > 0,
      fmt::format("{} views came before any flat. Send flats first, or set correction.flat.level.",
                  recon.views_without_flat));
  add(recon.views_without_beam > 0,
      fmt::format("{} views had no beam, and were left out (see correction.beam_loss).", recon.views_without_beam));
  add(recon.views_saturated > 0,
      fmt::format("The detector was saturated in {} views. Lower the current or the exposure.", recon.views_saturated));
  add(deadlines_missed > 0,
      fmt::format("{} slices missed their deadline; the slowest took {:.3g} s.", deadlines_missed, latency.max_s));
  add(recon.views_off_course > 0,
      fmt::format("{} views were left out: their table positions are beyond what trajectory.feed_mm_per_turn and "
                  "table_tolerance_mm allow.",
                  recon.views_off_course));
  add(recon.solver.angles_off_plan,
      "The views' own angles do not cover the range that trajectory.step_deg and views give.");
  add(recon.correction.views_shadowed > 0,
      fmt::format("Something stood in the air columns in {} views.", recon.correction.views_shadowed));
  add(counts.views_lacking_attributes > 0,
      fmt::format("{} views lacked an attribute that [stream] names, and were taken as planned.",
                  counts.views_lacking_attributes));
  add(counts.references_incomplete > 0,
      fmt::format("{} darks or flats lacked rows, and were left out.", counts.references_incomplete));
  add(counts.messages_rejected > 0, fmt::format("{} messages were skipped, the last because {}.",
                                                counts.messages_rejected, describe(counts.last_rejection)));
  add(slices == 0, "The scan gave no slices.");
  return lines;
}

std::string_view describe(ScanEnding ending) {
  switch (ending) {
    case ScanEnding::running: return "running";
    case ScanEnding::end: return "end";
    case ScanEnding::abort: return "abort";
    case ScanEnding::superseded: return "superseded";
    case ScanEnding::shutdown: return "shutdown";
    case ScanEnding::timeout: return "timeout";
    case ScanEnding::failure: return "failure";
  }
  return "";
}

}  // namespace tomoloop
