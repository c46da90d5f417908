#include "rt/engine/engine.hpp"

#include <algorithm>
#include <utility>

#include "recon/kernels/thread_pool.hpp"
#include "recon/units.hpp"

namespace tomoloop {
namespace {

constexpr std::chrono::milliseconds kPreviewInterval{100};

size_t slot_bytes(const Scanner& scanner) {
  return round_up<size_t>(scanner.detector.pixels() * kWidestPixelBytes, 64);
}

/// Room for the views that arrive while the solver works.
size_t waiting_slots(const Scanner& scanner, const Reconstructor& reconstructor) {
  constexpr size_t kMaxWaitingBytes = size_t{1} << 30;
  return std::min<size_t>(reconstructor.burst_views(), kMaxWaitingBytes / slot_bytes(scanner));
}

/// Those, and what the assembler and a batch can hold.
size_t slot_count(const Scanner& scanner, const Reconstructor& reconstructor) {
  return Assembler::kSlots + reconstructor.batch() + waiting_slots(scanner, reconstructor) + 1;
}

/// A slab to fill and one to write meanwhile; of large slices, fewer of the latter.
size_t slice_count(const Volume& volume) {
  constexpr size_t kMaxWritingBytes = size_t{64} << 20;
  const size_t writing = std::clamp<size_t>(kMaxWritingBytes / (volume.slice_voxels() * sizeof(float)), 1, kLanes);
  return (volume.nz > 0 ? std::min<size_t>(volume.nz, kLanes) : kLanes) + writing;
}

template <class T>
T* stock(BlockingQueue<T*>& buffer, Backend& backend, size_t size, std::string_view purpose) {
  T* memory = backend.allocate<T>(buffer.capacity() * size, Memory::host, purpose);
  for (size_t n = 0; n < buffer.capacity(); ++n) buffer.push(memory + n * size);
  return memory;
}

void add_counts(const ScanCounts& counts, ScanCounts& sums, int sign) {
  for (int64_t ScanCounts::*counter :
       {&ScanCounts::views_received, &ScanCounts::views_incomplete, &ScanCounts::views_dropped,
        &ScanCounts::messages_duplicate, &ScanCounts::messages_late, &ScanCounts::messages_rejected})
    sums.*counter += sign * counts.*counter;
}

}  // namespace

Engine::Engine(const Scanner& scanner, Backend& backend, const EngineOptions& options)
    : backend_(backend),
      outputs_(options.outputs),
      max_scans_(options.max_scans),
      volume_(scanner.volume),
      axis_column_(scanner.detector.axis_column),
      previews_wanted_(scanner.recon.preview && std::ranges::any_of(outputs_, &Output::wants_previews)),
      dump_(options.dump),
      only_scan_(options.only_scan),
      events_(options.events),
      own_latencies_(options.latencies != nullptr ? nullptr : std::make_unique<Latencies>()),
      latencies_(options.latencies != nullptr ? *options.latencies : *own_latencies_),
      deadline_s_(scanner.runtime.deadline_s > 0 ? scanner.runtime.deadline_s : HUGE_VAL),
      reconstructor_(scanner, backend, options.snapshot),
      free_slots_(slot_count(scanner, reconstructor_) + options.lent_slots),
      arrivals_(free_slots_.capacity() + 16),
      free_slices_(slice_count(scanner.volume)),
      results_(free_slices_.capacity() + 2),
      assembler_(scanner, *this, options.past),
      slot_bytes_(slot_bytes(scanner)),
      pressing_backlog_(scanner.runtime.has_pace()
                            ? (waiting_slots(scanner, reconstructor_) + Assembler::kViewWindow) * 4 / 5
                            : SIZE_MAX),
      scans_received_(static_cast<int64_t>(options.past.scans)),
      taken_at_(free_slots_.capacity()) {
  status_.scans_begun = status_.scans_done = scans_received_;
  status_.counts = options.past.counts;
  status_.totals = options.totals;
  first_slot_ = stock(free_slots_, backend, slot_bytes_, "the ring of arriving frames");
  stock(free_slices_, backend, round_up<size_t>(volume_.slice_voxels(), kLanes), "the ring of finished slices");
  if (dump_ != Stage::none) stock(free_views_, backend, layout_after(scanner, dump_).view_size(), "the dumped views");
}

Engine::~Engine() { finish(); }

void Engine::start() {
  backend_.commit();
  writing_ = std::thread([this] { write(); });
  computing_ = std::thread([this] { compute(); });
}

void Engine::finish() noexcept {
  if (computing_.joinable()) {
    close(ScanEnding::shutdown);
    arrivals_.push({});
    computing_.join();
  }
  if (writing_.joinable()) {
    results_.push({});
    writing_.join();
  }
}

Rejection Engine::push(std::span<const std::byte> header, std::span<const std::byte> pixels) noexcept {
  const Rejection verdict = assembler_.push(header, pixels);
  share_counts();
  return verdict;
}

Rejection Engine::push_slot(const RowHeader& header, std::span<std::byte> pixels) noexcept {
  const Rejection verdict = assembler_.push_slot(header, pixels);
  share_counts();
  return verdict;
}

void Engine::reject(Rejection rejection) noexcept {
  assembler_.reject(rejection);
  share_counts();
}

void Engine::close(ScanEnding ending) noexcept {
  assembler_.close(ending);
  share_counts();
}

void Engine::share_counts() noexcept {
  change_status([&](EngineStatus& status) {
    add_counts(status.counts, status.totals.counts, -1);
    add_counts(assembler_.counts(), status.totals.counts, 1);
    status.counts = assembler_.counts();
    status.views_lost = assembler_.views_lost();
  });
}

EngineStatus Engine::status() const noexcept {
  const std::lock_guard lock(status_mutex_);
  EngineStatus status = status_;
  status.ring_fill = 1 - static_cast<double>(free_slots_.size()) / static_cast<double>(free_slots_.capacity());
  if (const Clock::time_point since = writing_since_; since != Clock::time_point::max())
    status.output_wait_s = seconds_since(since);
  status.failed = has_failed();
  return status;
}

bool Engine::await_ended_scans(std::chrono::duration<double> patience) const noexcept {
  std::unique_lock lock(status_mutex_);
  const int64_t ended = status_.scans_begun - (status_.receiving ? 1 : 0);
  return scan_done_.wait_for(lock, patience, [&] { return status_.scans_done >= ended; });
}

/// Under the status's lock, so that the events are in the order of their states.
void Engine::note(LoopEvent::Kind kind, const ScanCounts& counts, const ScanReport* report) {
  if (events_ != nullptr) events_->add({kind, status_.scan_state(), counts}, report);
}

std::byte* Engine::take_slot(bool may_fail) noexcept {
  if (may_fail && free_slots_.size() == 0) return nullptr;
  std::byte* slot = free_slots_.pop();
  taken_at_[(slot - first_slot_) / slot_bytes_] = Clock::now();
  return slot;
}

void Engine::begin_scan(uint32_t scan) noexcept {
  if (has_had_all_scans()) return;
  change_status([&](EngineStatus& status) {
    ++status.scans_begun;
    status.receiving = true;
    status.counts.scan = scan;
    note(LoopEvent::Kind::begin, status.counts);
  });
  arrivals_.push(Begin{scan, Clock::now()});
}

void Engine::add_frame(const Frame& frame) noexcept {
  if (has_had_all_scans()) {
    return_slot(frame.pixels);
  } else {
    latencies_.assemble.add(seconds_since(taken_at_[(frame.pixels - first_slot_) / slot_bytes_]));
    arrivals_.push(Arrived{frame, Clock::now()});
  }
}

void Engine::end_scan(const ScanCounts& counts) noexcept {
  if (!has_had_all_scans()) {
    change_status([&](EngineStatus& status) {
      add_counts(std::exchange(status.counts, {}), status.totals.counts, -1);
      add_counts(counts, status.totals.counts, 1);
      status.ended = counts;
      status.receiving = false;
      note(LoopEvent::Kind::end, counts);
    });
    arrivals_.push(End{counts, Clock::now()});
  }
  ++scans_received_;
}

float* Engine::take_preview() noexcept {
  // A preview never waits, and never queues behind other slices.
  if (!previews_wanted_ || Clock::now() < next_preview_ || free_slices_.size() < free_slices_.capacity())
    return nullptr;
  next_preview_ = Clock::now() + kPreviewInterval;
  return sheds_previews(1) ? nullptr : free_slices_.pop();
}

bool Engine::sheds_previews(int64_t count) noexcept {
  if (views_to_shed_ == 0) return false;
  previews_shed_ += count;
  change_status([&](EngineStatus& status) { status.totals.previews_shed += count; });
  return true;
}

void Engine::compute() noexcept {
  step_priority_down();
  for (Arrival arrival = arrivals_.pop(); arrival.index() != 0; arrival = arrivals_.pop()) {
    const bool wanted = only_scan_.value_or(current_.scan) == current_.scan;
    if (const auto* arrived = std::get_if<Arrived>(&arrival)) {
      wanted ? compute(*arrived) : reconstructor_.pass_by(arrived->frame, *this);
    } else if (const auto* begin = std::get_if<Begin>(&arrival)) {
      current_ = *begin;
      next_preview_ = {};
      previews_shed_ = alarms_ = 0;
      reconstructor_.begin_scan();
      change_status([](EngineStatus& status) {
        status.views_taken = 0;
        status.recon = {};
      });
    } else if (const auto* end = std::get_if<End>(&arrival); end != nullptr && wanted) {
      last_arrival_ = end->time;
      const Clock::time_point start = Clock::now();
      const ReconReport report = reconstructor_.finish(end->counts.views_expected, *this);
      time_work(start);
      results_.push(Done{*end, current_.time, report, previews_shed_});
    } else {
      reconstructor_.offer_snapshot();
    }
  }
}

void Engine::compute(const Arrived& arrived) noexcept {
  const Clock::time_point start = Clock::now();
  last_arrival_ = arrived.time;
  latencies_.queue.add(std::chrono::duration<double>(start - arrived.time).count());
  // The backlog peaks after each of the solver's bursts. Previews resume when two have passed without a high one.
  views_to_shed_ = arrivals_.size() >= pressing_backlog_ ? 2 * reconstructor_.burst_views()
                                                         : std::max<int64_t>(views_to_shed_ - 1, 0);
  reconstructor_.add(arrived.frame, *this);
  time_work(start);
  change_status([&](EngineStatus& status) {
    status.views_taken += arrived.frame.kind == FrameKind::projection ? 1 : 0;
    const ReconCounts before = std::exchange(status.recon, reconstructor_.counts());
    raise_alarms(before, status.recon);
  });
}

void Engine::time_work(Clock::time_point start) noexcept {
  if (corrected_at_ <= start) return;  // the frame only joined a batch
  latencies_.correct.add(std::chrono::duration<double>(corrected_at_ - start).count());
  latencies_.solve.add(seconds_since(corrected_at_));
}

void Engine::raise_alarms(const ReconCounts& before, const ReconCounts& now) {
  using Kind = LoopEvent::Kind;
  constexpr int kMaxAlarms = 16;  // a flickering source must not crowd out the other events
  if (now.beam_is_lost != before.beam_is_lost && alarms_++ < kMaxAlarms)
    note(now.beam_is_lost ? Kind::beam_lost : Kind::beam_back, {current_.scan});
  if (now.views_saturated > 0 && before.views_saturated == 0) note(Kind::saturated, {current_.scan});
}

void Engine::write() {
  for (Result result = results_.pop(); result.index() != 0; result = results_.pop()) {
    if (const auto* slice = std::get_if<Slice>(&result)) {
      write_slice(*slice);
    } else if (const auto* dumped = std::get_if<Dumped>(&result)) {
      for (Output* output : outputs_) output->add_view(dumped->view);
      free_views_.push(dumped->view);
    } else if (const auto* done = std::get_if<Done>(&result)) {
      write_report(*done);
    }
    writing_since_ = Clock::time_point::max();
  }
}

void Engine::write_slice(const Slice& slice) {
  const bool arrived = backend_.await_slices(slice.info.fence);
  const bool is_final = arrived && !slice.info.preview;
  const std::span pixels(slice.pixels, volume_.slice_voxels());
  if (arrived) to_output_units(volume_, pixels);
  writing_since_ = Clock::now();
  for (Output* output : outputs_) {
    if (is_final || (arrived && output->wants_previews())) output->add_slice(slice.scan, slice.info, pixels);
  }
  free_slices_.push(slice.pixels);
  const double latency_s = seconds_since(slice.last_arrival);
  const bool late = is_final && latency_s > deadline_s_;
  if (is_final) {
    latencies_.publish.add(seconds_since(slice.made));
    latencies_.row_to_slice.add(latency_s);
    slice_latency_.add(latency_s);
    written_.add_slice(slice.info, late);
  }
  change_status([&](EngineStatus& status) {
    status.slices = written_.slices;
    status.totals.slices += is_final ? 1 : 0;
    status.totals.deadlines_missed += late ? 1 : 0;
    status.latency_s = latency_s;
  });
}

void Engine::write_report(const Done& done) {
  ScanReport report = std::exchange(written_, {});
  report.counts = done.end.counts;
  report.recon = done.recon;
  report.seconds = seconds_since(done.began);
  report.tail_seconds = seconds_since(done.end.time);
  report.backend = backend_.name();
  report.axis_column = axis_column_;
  report.previews_shed = done.previews_shed;
  report.latency = slice_latency_.summary();
  slice_latency_.clear();
  if (has_failed()) {
    report.counts.ending = ScanEnding::failure;
    report.recon = {};
    report.error = "The GPU failed: " + std::string(backend_.error()) + ". The slices before that are kept.";
  }
  writing_since_ = Clock::now();
  for (Output* output : outputs_) output->end_scan(report);
  change_status([&](EngineStatus& status) {
    ++status.scans_done;
    status.slices = 0;
    status.totals.scans_incomplete += report.complete() ? 0 : 1;
    status.totals.scans_failed += report.error.empty() ? 0 : 1;
    status.totals.views_missing += report.views_missing();
    note(LoopEvent::Kind::scan, report.counts, &report);
  });
  scan_done_.notify_all();
  for (Output* output : outputs_) output->announce(report);
}

}  // namespace tomoloop
