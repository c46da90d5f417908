#include "rt/stored_job.hpp"

#include <fmt/format.h>

#include <future>
#include <utility>

#include "acquisition/scans/playback.hpp"
#include "config/calibration.hpp"
#include "config/input_error.hpp"
#include "recon/backends.hpp"
#include "recon/kernels/arena.hpp"
#include "recon/part.hpp"
#include "rt/axis_check.hpp"
#include "rt/engine/engine.hpp"

namespace tomoloop {
namespace {

void require_flats(const Scanner& scanner, const StoredScan& scan, const std::string& name) {
  const auto& calibration = scanner.correction.calibration;
  if (calibration && !calibration->flat.empty()) return;
  if (scanner.detector.signal != Signal::counts || scan.count(FrameKind::flat) > 0 || scanner.correction.flat_level > 0)
    return;
  throw InputError(
      name +
      " has no flats. Give them with --flats, or set correction.flat.level to the open beam's count. If the "
      "frames are corrected already, set detector.signal.");
}

/// What the process takes beside the back end's buffers: its code, and the host's tables and frames.
size_t overhead_bytes(const Scanner& scanner) {
  return (size_t{48} << 20) + 48 * scanner.detector.pixels() + 8 * scanner.volume.slice_voxels();
}

}  // namespace

/// Shows the outputs one scan, whose slices come from one engine after the other.
class StoredJob::Join final : public Output {
 public:
  explicit Join(std::vector<Output*> outputs) : outputs_(std::move(outputs)) {}

  std::atomic<int64_t> views_left_out = 0;  ///< A slab has no use for them, and so they are not missing from it.
  bool is_last = false;                     ///< Set before a slab is played, or by its end if it was cut short.

  void add_slice(uint32_t scan, const SliceInfo& info, std::span<const float> pixels) override {
    SliceInfo joined = info;
    joined.index += earlier_ ? earlier_->slices : 0;
    for (Output* output : outputs_) {
      if (output->wants_slices()) output->add_slice(scan, joined, pixels);
    }
  }

  void add_object_slice(const ObjectReport& object, const SliceInfo& info, std::span<const float> pixels) override {
    for (Output* output : outputs_) output->add_object_slice(object, info, pixels);
  }
  void end_object(ObjectReport& object) override {
    for (Output* output : outputs_) output->end_object(object);
  }
  void announce_object(const ObjectReport& object, std::span<const float> voxels) override {
    for (Output* output : outputs_) output->announce_object(object, voxels);
  }
  void add_view(const float* view) override {
    for (Output* output : outputs_) output->add_view(view);
  }

  void end_scan(ScanReport& report) override {
    report.counts.views_expected -= views_left_out.exchange(0);
    if (earlier_) add_earlier_slabs(report);
    earlier_ = report;
    is_last = is_last || report.counts.ending != ScanEnding::end || !report.error.empty();
    for (Output* output : std::span(outputs_).first(is_last ? outputs_.size() : 0)) output->end_scan(report);
  }

  void announce(const ScanReport& report) override {
    for (Output* output : std::span(outputs_).first(is_last ? outputs_.size() : 0)) output->announce(report);
  }

 private:
  /// Only circular scans come in slabs, and there a view or a fault bears on all slices.
  void add_earlier_slabs(ScanReport& report) const {
    report.slices += earlier_->slices;
    report.seconds += earlier_->seconds;
    if (report.lacking_ranges + earlier_->lacking_ranges > 0) {
      report.lacking[0] = {0, report.slices};
      report.lacking_ranges = 1;
    }
    for (size_t n = 0; n < kFaults; ++n) {
      const auto fault = static_cast<Fault>(n);
      if (earlier_->recon.faults.has(fault))
        report.recon.faults.note(fault, {-HUGE_VAL, HUGE_VAL}, earlier_->recon.faults[fault].value);
    }
  }

  std::vector<Output*> outputs_;
  std::optional<ScanReport> earlier_;
};

/// An engine for some slices. Its memory is not touched until it is started.
class StoredJob::Slab {
 public:
  Slab(const Scanner& scanner, Part own, const StoredScan& scan, const Hooks& hooks, Join& join)
      : part(own),
        plan(plan_part(scanner, part, scan.table_mm())),
        backend(hooks.open_backend(scanner.runtime)),
        engine(plan.scanner, *backend, {.outputs = {&join}, .dumped_stage = hooks.dumped_stage}) {}

  const Part part;
  const PartPlan plan;
  const std::unique_ptr<Backend> backend;
  Engine engine;
};

StoredJob::StoredJob(const Settings& settings, StoredScan& scan)
    : scan_(scan),
      may_leave_gridding_(settings.get("recon.backprojector", LastStep::automatic) == LastStep::automatic) {
  const InputFacts facts = scan.facts();
  scanner_ = resolve(settings, &facts);
  require_flats(scanner_, scan, facts.name);
  if (facts.has_unsure_signs || (settings.finds_axis() && !facts.poses)) {
    Settings found = settings;
    std::vector<std::string> doubts;
    discovery_ =
        facts.has_unsure_signs ? check_vendor_signs(scanner_, scan, found, doubts) : find_axis(scanner_, scan, found);
    scanner_ = resolve(found, &facts);
    scanner_.warnings.insert(scanner_.warnings.end(), doubts.begin(), doubts.end());
  }
  scanner_.runtime.overflow = Overflow::block;  // a file can wait
}

int64_t StoredJob::slice_count() const { return count_slices(scanner_, scan_.table_mm()); }

Scanner StoredJob::scanner_for(Part part) const { return plan_part(scanner_, part, scan_.table_mm()).scanner; }

std::unique_ptr<StoredJob::Slab> StoredJob::fit_slab(Part part, int64_t most, const Hooks& hooks, Join& join) {
  const bool may_cut = !scanner_.trajectory.helical() && hooks.dumped_stage.empty();
  const int64_t all = may_cut ? std::min(part.end, slice_count()) - part.first : 0;
  const auto cap = static_cast<size_t>(scanner_.runtime.memory_mib * 0x1p20);
  for (int64_t slices = std::min(most, all);;) {
    try {
      const int64_t end = std::max((part.first + slices) / kLanes, part.first / kLanes + 1) * kLanes;
      auto slab = std::make_unique<Slab>(
          scanner_, slices == all || end >= part.first + all ? part : Part{part.first, end}, scan_, hooks, join);
      // Without a cap, some room is left for the files' cache and for other programs.
      const size_t limit = cap > 0 ? cap : slices > kLanes ? available_memory_bytes() / 8 * 7 : SIZE_MAX;
      const size_t needed = slab->backend->allocated_bytes() + overhead_bytes(scanner_);
      if (needed <= limit) return slab;
      throw OutOfMemory(fmt::format(
          "runtime.memory_mib is {}, but {} takes {}. Allow more, or use fewer or larger voxels, or bin the views.",
          scanner_.runtime.memory_mib, may_cut ? "the thinnest slab" : "this scan", in_binary_units(needed)));
    } catch (const OutOfMemory&) {
      if (slices > kLanes) {
        slices = slices * 3 / 4;
      } else if (scanner_.recon.backprojector == LastStep::fourier && may_leave_gridding_) {
        scanner_.recon.backprojector = LastStep::direct;
        slices = std::min(most, all);
      } else if (!std::exchange(scanner_.runtime.small_batches, true)) {
        slices = std::min(most, all);
      } else {
        throw;
      }
    }
  }
}

void StoredJob::run(Part part, const Hooks& hooks) {
  if (!hooks.dumped_stage.empty() && !part.is_whole())
    throw InputError("--dump needs all views, and so does not go with --slices.");
  if (scanner_.objects.enabled && !part.is_whole())
    throw InputError("Objects are found in a whole scan, and not in --slices or in ranks. Set objects.enabled=false.");
  const auto total = static_cast<double>(std::max<int64_t>(std::min(part.end, slice_count()) - part.first, 1));
  Join join(hooks.outputs);
  std::atomic<bool> goes_on = true;
  Part rest = part;
  for (int64_t most = Part::kNoEnd; !join.is_last;) {
    const std::unique_ptr<Slab> slab = fit_slab(rest, most, hooks, join);
    if (rest == part) hooks.on_plan(slab->plan.scanner, *slab->backend);
    scanner_.runtime.backend = kind_of(*slab->backend);
    may_leave_gridding_ = false;
    join.is_last = slab->part == rest;
    const int64_t done = rest.first - part.first;
    const double share =
        join.is_last ? 1 - static_cast<double>(done) / total : static_cast<double>(slab->part.end - rest.first) / total;
    Engine& engine = slab->engine;
    engine.start();
    auto work = std::async(std::launch::async, [&] {
      const auto push = [&](const RowHeader& header, std::span<const std::byte> pixels) {
        engine.input().push(header.bytes(), pixels);
        return goes_on && !engine.has_failed();
      };
      const PartPlan& plan = slab->plan;
      play(scan_,
           {.first_view = plan.first_view,
            .end_view = plan.end_view,
            .rows = plan.sent_rows,
            .on_left_out = [&] { ++join.views_left_out; }},
           push);
      engine.finish();
    });
    const auto views = static_cast<double>(scanner_.trajectory.views);
    do {
      const EngineStatus status = engine.status();
      const double taken = status.scans_done > 0 ? 1 : static_cast<double>(status.views_taken) / views;
      const double played = static_cast<double>(done) / total + share * taken;
      const int64_t slices = done + status.slices;
      const Course course =
          hooks.watch({(played + static_cast<double>(slices) / total) / 2, std::llround(played * views), slices});
      goes_on = goes_on && course == Course::go_on;
      if (course == Course::abandon) slab->backend->abandon();
    } while (work.wait_for(std::chrono::milliseconds(100)) != std::future_status::ready);
    work.get();
    if (engine.status().scans_done == 0) return;
    most = round_up<int64_t>(slab->part.end - rest.first, kLanes);
    rest.first = slab->part.end;
  }
}

}  // namespace tomoloop
