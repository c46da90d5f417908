#include "rt/engine/findings.hpp"

#include <fmt/format.h>

#include "recon/belt/object_finder.hpp"
#include "rt/engine/report.hpp"

namespace tomoloop {
namespace {

struct FaultKind {
  Fault fault;
  std::string_view code;
  Verdict verdict;
  const char* text;  ///< It may have a place for the fault's value.
};

constexpr std::array<FaultKind, kFaults> kFaultKinds = {{
    {Fault::views_missing, "views_missing", Verdict::suspect, "Views are missing."},
    {Fault::views_without_flat, "views_without_flat", Verdict::suspect,
     "Views came before any flat. Send flats first, or set correction.flat.level."},
    {Fault::views_without_beam, "views_without_beam", Verdict::suspect,
     "Views had no beam, and were left out (see correction.beam_loss)."},
    {Fault::saturated, "saturated", Verdict::suspect,
     "Views saturated the detector. Lower the current or the exposure."},
    {Fault::table_off_course, "table_off_course", Verdict::suspect,
     "Views were left out: their table positions are beyond what trajectory.feed_mm_per_turn and table_tolerance_mm "
     "allow."},
    {Fault::angle_off_course, "angle_off_course", Verdict::suspect,
     "Views were left out: their angles stood still or were out of order. Check the gantry's encoder."},
    {Fault::stray_views, "stray_views", Verdict::suspect,
     "Views were left out: they are unlike the views on both sides. Check the source, the detector and the frame "
     "numbers."},
    {Fault::pose_unfit, "pose_unfit", Verdict::suspect,
     "Views were left out: their poses are not finite, are degenerate, or did not come. Check the twelve numbers, and "
     "that they are in mm."},
    {Fault::pose_off_orbit, "pose_off_orbit", Verdict::suspect,
     "Views were left out: their poses are farther from the orbit than the loop has planned for. Set geometry.poses to "
     "\"free\", and on a helix geometry.lean_deg."},
    {Fault::flats_without_beam, "flats_without_beam", Verdict::bad,
     "The flats are no brighter than the darks. Take them again with the beam on, and see that the two are not "
     "exchanged."},
    {Fault::too_many_bad_pixels, "too_many_bad_pixels", Verdict::bad,
     "{:.0f}% of the pixels are bad. See that the flats light the whole detector, and that the calibration is this "
     "detector's."},
    {Fault::many_bad_pixels, "many_bad_pixels", Verdict::suspect,
     "{:.0f}% of the pixels are bad, and were filled in. Check the detector and the flats."},
    {Fault::references_replaced, "references_replaced", Verdict::suspect,
     "A whole group of darks or flats was blank, wrongly lit or shadowed. Earlier or stored ones were used. Take them "
     "again."},
    {Fault::angles_in_other_unit, "angles_in_other_unit", Verdict::suspect,
     "The angles are not in degrees, and were multiplied by {:.6g}. Send degrees."},
    {Fault::table_in_other_unit, "table_in_other_unit", Verdict::suspect,
     "The table positions are not in mm, and were multiplied by {:.6g}. Send mm."},
    {Fault::angles_all_zero, "angles_all_zero", Verdict::suspect,
     "The views all had the angle 0, and were taken as planned. Send NaN for an angle that is not known."},
    {Fault::table_jumped, "table_jumped", Verdict::suspect,
     "The table's position jumped by {:.6g} mm. The slices go on as if it had not. Check its encoder."},
    {Fault::table_fell_short, "table_fell_short", Verdict::suspect,
     "The table stopped {:.4g} mm before the last slice. Check its encoder, and send NaN for a position that is not "
     "known."},
    {Fault::back_up_too_short, "back_up_too_short", Verdict::suspect,
     "The belt went on after a stop, and some directions are missing there. Back it up by at least {:.0f} mm before it "
     "goes on."},
    {Fault::air_not_zero, "air_not_zero", Verdict::suspect,
     "Air has a line integral of {:.2f}, not 0, so densities are off. Take the flats with the views' exposure and "
     "nothing in "
     "the beam, or set correction.drift.columns."},
    {Fault::truncated, "truncated", Verdict::suspect,
     "The object is wider than the field of view in {:.0f}% of the directions, so densities may be off, most of all at "
     "the rim. Move it, or take a wider field."},
    {Fault::axis_off, "axis_off", Verdict::suspect,
     "The centre of rotation seems to be near column {:.1f}, and not at detector.axis_column. Run `tomoloop calibrate "
     "axis`, or for a stored scan set that key to \"auto\"."},
    {Fault::rows_flipped, "rows_flipped", Verdict::suspect,
     "The rows seem to be in reverse order. Change detector.flip_rows, or the sign of trajectory.feed_mm_per_turn."},
    {Fault::rotation_reversed, "rotation_reversed", Verdict::suspect,
     "The gantry seems to turn the other way. Change the sign of the angles, or detector.flip_columns."},
    {Fault::mass_varies, "mass_varies", Verdict::suspect,
     "The total attenuation differs by {:.0f}% between directions. See that the object holds still, and check "
     "detector.signal "
     "and the beam hardening."},
    {Fault::views_disagree, "views_disagree", Verdict::suspect,
     "Opposite rays differ by {:.0f}% of the attenuation. See that the object holds still, and check "
     "trajectory.step_deg, the feed and the geometry."},
    {Fault::shielded, "shielded", Verdict::suspect,
     "Metal lets too few rays through a region to know what is in it. Look at that by other means."},
    {Fault::metal_not_corrected, "metal_not_corrected", Verdict::suspect,
     "The belt was too slow for the views to wait for the metal's correction, so densities near metal are off. Stop "
     "the "
     "belt with the beam off, and give its true speed as trajectory.feed_mm_per_turn."},
    {Fault::calibration_missing, "calibration_missing", Verdict::suspect,
     "The file that correction.calibration names is not there, so the scanner file alone was used. Make it with "
     "`tomoloop calibrate --apply`, or correct the name."},
    {Fault::residuals_rise, "residuals_rise", Verdict::suspect,
     "The residual rose from pass to pass. Lower recon.relaxation or recon.subsets."},
}};

constexpr bool is_in_order() {
  for (size_t n = 0; n < kFaults; ++n) {
    if (kFaultKinds[n].fault != static_cast<Fault>(n)) return false;
  }
  return true;
}
static_assert(is_in_order());

const FaultKind& kind_of(Fault fault) { return kFaultKinds[static_cast<size_t>(fault)]; }

/// Views that are missing from some slices leave the others usable.
bool lacks_too_much(const ScanReport& report) {
  const bool all_lack = report.lacking_ranges == 1 && report.lacking[0].count() == report.slices;
  return report.slices == 0 || (all_lack && 3 * report.views_missing() > report.counts.views_expected);
}

/// Calls `add(applies, code, verdict, format of the text, values...)` for each finding that only a whole scan can have.
template <class Add>
void check_scan(const ScanReport& report, const Add& add) {
  const ScanCounts& counts = report.counts;
  const ReconReport& recon = report.recon;
  add(counts.ending == ScanEnding::failure, "device_failed", Verdict::suspect,
      "The GPU failed, and the scan's later slices are missing.");
  add(counts.ending != ScanEnding::end && counts.ending != ScanEnding::failure, "ended_early", Verdict::suspect,
      "The scan had no end message; it ended by: {}.", describe(counts.ending));
  add(report.views_missing() > 0, code_of(Fault::views_missing),
      lacks_too_much(report) ? Verdict::bad : Verdict::suspect, "{} of {} views are missing.", report.views_missing(),
      counts.views_expected);
  add(counts.views_dropped > 0, "views_dropped", Verdict::suspect,
      "{} views were dropped, as they came faster than they could be used.", counts.views_dropped);
  add(recon.solver.angles_off_plan, "angles_off_plan", Verdict::suspect,
      "The views' own angles do not cover the range that trajectory.step_deg and views give.");
  add(recon.correction.views_shadowed > 2,  // noise alone may do it once or twice
      "air_columns_shadowed", Verdict::suspect, "Something stood in the air columns in {} views.",
      recon.correction.views_shadowed);
  add(counts.views_lacking_attributes > 0, "attributes_missing", Verdict::suspect,
      "{} views lacked an attribute that [stream] names, and were taken as planned.", counts.views_lacking_attributes);
  add(report.slices == 0, "no_slices", Verdict::suspect, "The scan gave no slices.");
}

/// The number of views that a fault's text is about, if they are counted.
std::optional<int64_t> views_with(Fault fault, const ReconCounts& counts) {
  switch (fault) {
    case Fault::views_without_flat: return counts.views_without_flat;
    case Fault::views_without_beam: return counts.views_without_beam;
    case Fault::saturated: return counts.views_saturated;
    case Fault::table_off_course: return counts.views_off_course;
    case Fault::angle_off_course: return counts.views_off_angle;
    case Fault::stray_views: return counts.views_stray;
    case Fault::pose_unfit: return counts.views_without_pose;
    case Fault::pose_off_orbit: return counts.views_off_orbit;
    default: return std::nullopt;
  }
}

std::string naming(std::span<const SliceRange> slices) {
  std::string text;
  for (const SliceRange range : slices)
    text += fmt::format("{} {} to {}", text.empty() ? " It concerns slices" : ",", range.first, range.end - 1);
  return text.empty() ? text : text + '.';
}

Finding finding_in(const ScanReport& report, const FaultKind& kind) {
  const FaultLog::Record& record = report.recon.faults[kind.fault];
  Finding finding = finding_of(kind.fault, record.value, {});
  if (const std::optional<int64_t> views = views_with(kind.fault, report.recon))
    finding.text.replace(0, 1, fmt::format("{} v", *views));
  for (const Interval stretch : report.recon.grid.slice_mm > 0 ? record.where() : std::span<const Interval>()) {
    const SliceRange slices = report.recon.grid.slices_in(stretch);
    if (slices.first < std::min(slices.end, report.slices))
      finding.slices.push_back({slices.first, std::min(slices.end, report.slices)});
  }
  if (kind.fault == Fault::shielded) finding.regions = report.shielded.boxes();
  if (finding.slices.size() != 1 || finding.slices[0].count() < report.slices) finding.text += naming(finding.slices);
  return finding;
}

/// The report's own counts say more of missing views than the log does.
bool is_logged(const ScanReport& report, const FaultKind& kind) {
  return kind.fault != Fault::views_missing && report.recon.faults.has(kind.fault);
}

}  // namespace

void Regions::add(const Patch& patch, int64_t slice, double z_mm) noexcept {
  if (patch.is_empty()) return;
  const Box own = {patch.x, patch.y, Interval{z_mm, z_mm}};
  if (count_ == 0 || (slice > last_slice_ + 1 && count_ < std::ssize(boxes_))) boxes_[count_++] = own;
  for (size_t axis = 0; axis < own.size(); ++axis) boxes_[count_ - 1][axis] = hull(boxes_[count_ - 1][axis], own[axis]);
  last_slice_ = slice;
}

std::string_view code_of(Fault fault) { return kind_of(fault).code; }
Verdict verdict_of(Fault fault) { return kind_of(fault).verdict; }

std::vector<std::string_view> codes_of(FaultSet faults) {
  std::vector<std::string_view> codes;
  for (size_t n = 0; n < kFaults; ++n) {
    if ((faults >> n & 1U) != 0) codes.push_back(kFaultKinds[n].code);
  }
  return codes;
}

Finding finding_of(Fault fault, double value, std::vector<SliceRange> slices) {
  std::string text = fmt::format(fmt::runtime(kind_of(fault).text), value) + naming(slices);
  return {code_of(fault), std::move(text), std::move(slices), fault == Fault::back_up_too_short ? value : 0};
}

Finding finding_of(const Alarm& alarm) {
  const bool is_local = alarm.slices.first < alarm.slices.end && alarm.slices.end < SliceGrid::kBeyondAll;
  return finding_of(alarm.fault, alarm.value, std::vector(is_local ? 1 : 0, alarm.slices));
}

std::vector<Finding> findings_of(const FoundObject& object, double longest_mm, size_t labels) {
  std::vector<Finding> findings;
  const auto add = [&](bool applies, std::string_view code, std::string text) {
    if (applies) findings.push_back({code, std::move(text)});
  };
  add(object.lacks_start, "object_lacks_start",
      "The scan began inside this object. Back the belt up, and scan it again.");
  add(object.lacks_end, "object_lacks_end",
      "The scan ended inside this object. Scan it again, and let the belt run on.");
  add(object.continues_last || object.goes_on, "object_too_long",
      fmt::format("This is a piece of an object that is longer than {:g} mm (objects.longest_mm).{}{}", longest_mm,
                  object.continues_last ? " It follows the object before." : "",
                  object.goes_on ? " The next object follows it." : ""));
  add(object.overhangs, "object_overhangs",
      "The object reaches the volume's side, and may go on beyond it. Widen the volume.");
  add(labels > 1, "several_labels", fmt::format("{} labels lie on this object. It may be several that touch.", labels));
  return findings;
}

std::vector<Finding> findings_of(const ScanReport& report) {
  std::vector<Finding> findings;
  check_scan(report,
             [&](bool applies, std::string_view code, Verdict /*verdict*/, const char* text, const auto&... values) {
               if (!applies) return;
               findings.push_back({code, fmt::format(fmt::runtime(text), values...)});
               if (code == code_of(Fault::views_missing) && report.recon.grid.slice_mm > 0)
                 findings.back().slices.assign(report.lacking.begin(),
                                               report.lacking.begin() + static_cast<ptrdiff_t>(report.lacking_ranges));
             });
  for (const FaultKind& kind : kFaultKinds) {
    if (is_logged(report, kind)) findings.push_back(finding_in(report, kind));
  }
  return findings;
}

Verdict verdict_of(const ScanReport& report) noexcept {
  Verdict gravest = Verdict::good;
  check_scan(report, [&](bool applies, std::string_view /*code*/, Verdict verdict, const auto&... /*text*/) {
    if (applies) gravest = std::max(gravest, verdict);
  });
  for (const FaultKind& kind : kFaultKinds) {
    if (is_logged(report, kind)) gravest = std::max(gravest, kind.verdict);
  }
  return gravest;
}

}  // namespace tomoloop
