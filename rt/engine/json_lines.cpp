#include "rt/engine/json_lines.hpp"

#include <fmt/format.h>

#include "config/calibration.hpp"
#include "config/coverage.hpp"
#include "config/number_text.hpp"
#include "config/toml_writer.hpp"
#include "rt/engine/json_text.hpp"

namespace tomoloop {
namespace {

using Json = nlohmann::ordered_json;

/// Rounds away the digits that a float does not have.
double rounded(double value) { return to_digits(6, value); }

Json latency_json(const LatencySummary& latency) {
  return {{"count", latency.count},
          {"p50_s", rounded(latency.p50_s)},
          {"p99_s", rounded(latency.p99_s)},
          {"p999_s", rounded(latency.p999_s)},
          {"max_s", rounded(latency.max_s)}};
}

Json stages_json(const Latencies& latencies) {
  Json json;
  for (const auto& [name, histogram] : latencies.named()) json[std::string(name)] = latency_json(histogram->summary());
  return json;
}

Json loss_counters(const ScanCounts& counts) {
  return {{"messages_duplicate", counts.messages_duplicate},
          {"messages_rejected", counts.messages_rejected},
          {"messages_late", counts.messages_late},
          {"views_incomplete", counts.views_incomplete},
          {"views_dropped", counts.views_dropped},
          {"views_lacking_attributes", counts.views_lacking_attributes},
          {"darks", counts.darks},
          {"flats", counts.flats},
          {"references_incomplete", counts.references_incomplete}};
}

}  // namespace

std::string ready_event(const Endpoints& endpoints) {
  return one_line({{"event", "ready"},
                   {"rows", endpoints.rows},
                   {"slices", endpoints.slices},
                   {"control", endpoints.control},
                   {"http", endpoints.http},
                   {"url", endpoints.url},
                   {"service_url", endpoints.service_url}});
}

namespace {

Json finding_json(const Finding& finding) {
  Json json = {{"code", finding.code}, {"text", finding.text}};
  for (const SliceRange range : finding.slices) json["slices"].push_back({range.first, range.end - 1});
  for (const auto& [x, y, z] : finding.regions)
    json["regions_mm"].push_back({x.low, x.high, y.low, y.high, z.low, z.high});
  if (finding.back_up_mm > 0) json["back_up_mm"] = finding.back_up_mm;
  return json;
}

Json object_json(const ObjectReport& object) {
  Json event = {{"event", "object"},
                {"scan", object.scan},
                {"object", object.number},
                {"label", object.label()},
                {"first_z_mm", object.first_z_mm},
                {"last_z_mm", object.last_z_mm},
                {"complete", object.complete},
                {"verdict", describe(object.verdict)},
                {"findings", Json::array()},
                {"file", object.file},
                {"slices", object.slices},
                {"first_slice", object.first_slice},
                {"has_margin", object.has_margin},
                {"warnings", Json::array()}};
  for (const Finding& finding : object.findings) {
    event["findings"].push_back(finding_json(finding));
    event["warnings"].push_back(finding.text);
  }
  if (object.labels.size() > 1) event["labels"] = object.labels;
  if (!object.error.empty()) event["error"] = object.error;
  return event;
}

Json scan_json(const ScanReport& report) {
  const ScanCounts& counts = report.counts;
  const ReconReport& recon = report.recon;
  const CorrectionTotals& correction = recon.correction;
  const SolverReport& solver = recon.solver;
  Json event = {{"event", "scan"},
                {"scan", report.counts.scan},
                {"complete", report.complete()},
                {"views_expected", report.counts.views_expected},
                {"views_received", report.counts.views_received},
                {"views_missing", report.views_missing()},
                {"slices", report.slices},
                {"backend", report.backend},
                {"ended_by", describe(report.counts.ending)}};
  event.update(loss_counters(report.counts));
  event.update(
      {{"views_used", counts.views_expected - report.views_missing() - recon.views_idle},
       {"views_absent", std::max<int64_t>(counts.views_expected - counts.views_received - counts.views_incomplete -
                                              counts.views_dropped - recon.views_unsent,
                                          0)},
       {"views_idle", recon.views_idle},
       {"views_without_flat", recon.views_without_flat},
       {"views_without_beam", recon.views_without_beam},
       {"views_off_course", recon.views_off_course},
       {"views_off_angle", recon.views_off_angle},
       {"views_stray", recon.views_stray},
       {"views_without_pose", recon.views_without_pose},
       {"views_off_orbit", recon.views_off_orbit},
       {"references_left_out", recon.references_left_out},
       {"views_saturated", recon.views_saturated},
       {"views_shadowed", correction.views_shadowed},
       {"bad_pixels", recon.bad_pixels},
       {"pixels_filled", correction.pixels_filled},
       {"hits", correction.zingers},
       {"drift", rounded(correction.drift)},
       {"axis_column", report.axis_column},
       {"seconds", rounded(report.seconds)},
       {"tail_seconds", rounded(report.tail_seconds)},
       {"latency", latency_json(report.latency)},
       {"deadlines_missed", report.deadlines_missed},
       {"previews_shed", report.previews_shed},
       {"slices_lacking_views", Json::array()}});
  for (const SliceRange& range : std::span(report.lacking).first(report.lacking_ranges))
    event["slices_lacking_views"].push_back({range.first, range.end - 1});
  for (int pass = 0; pass < solver.passes; ++pass) {
    event["residuals"].push_back(rounded(solver.norms[pass].residual));
    event["weighted_errors"].push_back(rounded(solver.norms[pass].weighted_error));
  }
  if (report.objects)
    event.update(
        {{"objects", *report.objects}, {"views_empty", recon.views_empty}, {"flats_refreshed", recon.flats_refreshed}});
  if (counts.first_view > 0) event["first_view"] = counts.first_view;
  if (!report.file.empty()) event["file"] = report.file;
  if (!report.error.empty()) event["error"] = report.error;
  event["verdict"] = describe(verdict_of(report));
  event["findings"] = Json::array();
  for (const Finding& finding : findings_of(report)) event["findings"].push_back(finding_json(finding));
  event["warnings"] = report.warnings();
  return event;
}

Json event_json(const EventLog::Entry& entry) {
  using Kind = LoopEvent::Kind;
  constexpr std::array kNames = {
      "begin",  "end",       "scan",      "configuring", "configured", "unchanged",        "shutdown",
      "object", "beam_lost", "beam_back", "saturated",   "disk_slow",  "recording_failed", "finding"};
  const LoopEvent& event = entry.event;
  Json json = {
      {"event", kNames[static_cast<size_t>(event.kind)]}, {"number", event.number}, {"state", describe(event.state)}};
  if (event.kind <= Kind::end || (event.kind >= Kind::beam_lost && event.kind <= Kind::saturated))
    json["scan"] = event.counts.scan;
  if (event.kind == Kind::end) json["ended_by"] = describe(event.counts.ending);
  if (event.kind == Kind::finding) {
    json.update({{"scan", event.counts.scan}, {"verdict", describe(verdict_of(event.alarm.fault))}});
    json.update(finding_json(finding_of(event.alarm)));
  }
  if (event.kind == Kind::object) json.update(object_json(entry.object));
  if (event.kind == Kind::scan) json.update(scan_json(entry.report));
  return json;
}

}  // namespace

std::string scan_event(const ScanReport& report) { return one_line(scan_json(report)); }

std::string object_event(const ObjectReport& object) { return one_line(object_json(object)); }

std::string object_header(const ObjectReport& object, const Volume& volume, bool has_pixels) {
  Json header = {{"htype", "array-1.0"},
                 {"type", "float32"},
                 {"shape", {has_pixels ? object.slices : 0, volume.ny, volume.nx}},
                 {"units", volume.unit_name()},
                 {"voxel_mm", volume.voxel_mm},
                 {"first_x_mm", volume.x_mm(0)},
                 {"first_y_mm", volume.y_mm(0)}};
  header.update(object_json(object));
  return one_line(header);
}

std::string slice_header(uint32_t scan, const SliceInfo& info, const Volume& volume, int64_t sequence) {
  Json header = {{"htype", "array-1.0"},
                 {"type", "float32"},
                 {"shape", {volume.ny, volume.nx}},
                 {"scan", scan},
                 {"frame", info.index},
                 {"z_mm", info.z_mm},
                 {"units", volume.unit_name()},
                 {"views_missing", info.views_missing},
                 {"sequence", sequence}};
  if (info.repeated) header["repeated"] = true;
  if (info.faults != 0) header["findings"] = codes_of(info.faults);
  return one_line(header);
}

std::string latencies_json(const Latencies& latencies) { return one_line(stages_json(latencies)); }

std::string success_reply() { return one_line({{"ok", true}}); }
std::string failure_reply(std::string_view error) { return one_line({{"ok", false}, {"error", error}}); }
std::string abort_reply(bool aborted) { return one_line({{"ok", true}, {"aborted", aborted}}); }
std::string scan_reply(uint32_t scan) { return one_line({{"ok", true}, {"scan", scan}}); }

std::string settings_reply(const Scanner& scanner, const std::string& output) {
  const auto& calibration = scanner.correction.calibration;
  return one_line({{"ok", true},
                   {"scanner", to_toml(scanner)},
                   {"frame_shape", {scanner.detector.sent_rows(), scanner.detector.sent_columns()}},
                   {"volume_shape", {planned_slices(scanner), scanner.volume.ny, scanner.volume.nx}},
                   {"calibration", calibration ? calibration->path : ""},
                   {"output", output},
                   {"warnings", scanner.warnings}});
}

std::string events_reply(const EventLog& events, int64_t after) {
  const std::vector<EventLog::Entry> entries = events.after(after);
  Json reply = {{"ok", true},
                {"last_event", entries.empty() ? after : entries.back().event.number},
                {"missed", entries.empty() ? 0 : entries.front().event.number - after - 1},
                {"events", Json::array()}};
  for (const EventLog::Entry& entry : entries) reply["events"].push_back(event_json(entry));
  return one_line(reply);
}

std::string status_reply(const LiveStatus& status) {
  Json reply = {{"ok", true},
                {"state", describe(status.state)},
                {"scan", status.receiving ? Json(status.counts.scan) : Json()},
                {"scans_done", status.scans_done},
                {"views_expected", status.counts.views_expected},
                {"views_received", status.counts.views_received},
                {"slices", status.slices},
                {"objects", status.totals.objects()},
                {"table_mm", status.recon.table_mm},
                {"ring_fill", rounded(status.ring_fill)},
                {"backend", status.backend},
                {"memory_bytes", status.memory_bytes},
                {"deadlines_missed", status.totals.deadlines_missed},
                {"previews_shed", status.totals.previews_shed},
                {"latency", stages_json(*status.latencies)},
                {"last_event", status.last_event},
                {"version", TOMOLOOP_VERSION}};
  reply.update(loss_counters(status.counts));
  if (status.counts.messages_rejected > 0) reply["last_rejection"] = describe(status.counts.last_rejection);
  return one_line(reply);
}

std::string health(const LiveStatus& status, const CorrectionTotals& totals) {
  const ScanCounts& counts = status.receiving ? status.counts : status.ended;
  const ReconCounts& recon = status.recon;
  const int64_t lost = status.receiving ? status.views_lost : counts.views_expected - counts.views_received;
  Json json = {{"state", describe(status.scan_state())},
               {"scan", counts.scan},
               {"scans_begun", status.scans_begun},
               {"views_expected", counts.views_expected},
               {"views_received", counts.views_received},
               {"views_taken", status.views_taken},
               {"slices", status.slices},
               {"views_missing", std::max<int64_t>(lost - recon.views_unsent, 0) + recon.views_left_out()},
               {"views_without_flat", recon.views_without_flat},
               {"views_off_course", recon.views_off_course},
               {"views_off_angle", recon.views_off_angle},
               {"views_stray", recon.views_stray},
               {"views_without_pose", recon.views_without_pose},
               {"views_off_orbit", recon.views_off_orbit},
               {"alarm", status.alarm && status.receiving ? finding_of(*status.alarm).text : ""},
               {"views_without_beam", recon.views_without_beam},
               {"views_saturated", recon.views_saturated},
               {"views_shadowed", totals.views_shadowed},
               {"bad_pixels", recon.bad_pixels},
               {"hits", totals.zingers},
               {"drift", rounded(totals.drift)},
               {"ring_fill", rounded(status.ring_fill)},
               {"latency_s", rounded(status.latency_s)},
               {"backend", status.backend_description},
               {"axis_column", status.axis_column},
               {"next_axis_column", status.next_axis_column ? Json(*status.next_axis_column) : Json()},
               {"change_error", status.change_error},
               {"rejected_since", status.receiving ? 0 : status.counts.messages_rejected},
               {"last_rejection", describe(status.counts.last_rejection)}};
  json.update(loss_counters(counts));
  return one_line(json);
}

}  // namespace tomoloop
