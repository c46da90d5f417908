#pragma once

#include <chrono>
#include <thread>
#include <variant>

#include "rt/engine/blocking_queue.hpp"
#include "rt/engine/output.hpp"
#include "rt/engine/status.hpp"

namespace tomoloop {

struct EngineOptions {
  std::vector<Output*> outputs;
  int64_t max_scans = 0;         ///< Scans after so many are ignored, unless it is 0.
  Snapshot* snapshot = nullptr;  ///< For the display, if there is one.
  Stage dump = Stage::none;
  std::optional<uint32_t> only_scan = {};  ///< Of the others, only darks and flats are taken, and nothing is put out.
  EventLog* events = nullptr;
  Latencies* latencies = nullptr;
  int lent_slots = 0;         ///< The most that are out with `lend_slot` at once.
  Assembler::Past past = {};  ///< These two are of the engine whose place it takes.
  Totals totals = {};
};

/// The loop, whatever its source. Three threads with bounded rings between them:
///
///     the caller's: messages -> frames  |  computing: frames -> slices  |  writing: slices -> outputs
///
/// All memory is taken by the constructor. After it, the first two threads do not allocate, throw or do I/O.
class Engine final : public MessageSink, private FrameSink, private ReconSink {
 public:
  /// Throws InputError if the scanner does not fit the memory. All that it is given must outlive it.
  Engine(const Scanner& scanner, Backend& backend, const EngineOptions& options);
  Engine(const Engine&) = delete;
  Engine& operator=(const Engine&) = delete;
  ~Engine() override;

  /// Makes the memory resident and starts the threads.
  void start();

  // These are for one thread at a time. See Assembler.
  Rejection push(std::span<const std::byte> header, std::span<const std::byte> pixels) noexcept override;
  void reject(Rejection rejection) noexcept override;
  void note_lacking_attribute() noexcept override { assembler_.note_lacking_attribute(); }
  void close(ScanEnding ending) noexcept override;
  [[nodiscard]] bool awaits_stragglers() const noexcept override { return assembler_.awaits_stragglers(); }
  [[nodiscard]] bool scan_is_open() const noexcept override { return assembler_.scan_is_open(); }
  [[nodiscard]] bool dropped_last() const noexcept { return assembler_.dropped_last(); }
  void drop_next(bool drops) noexcept { assembler_.drop_next(drops); }

  /// Waits for a slot of the ring, for a frame of the widest pixels. It goes back by one of the next two.
  std::byte* lend_slot() noexcept { return take_slot(false); }
  Rejection push_slot(const RowHeader& header, std::span<std::byte> pixels) noexcept;
  void return_slot(std::byte* slot) noexcept override { free_slots_.push(slot); }
  [[nodiscard]] Assembler::Past past() const noexcept { return assembler_.past(); }
  [[nodiscard]] bool has_had_all_scans() const noexcept { return max_scans_ > 0 && scans_received_ >= max_scans_; }

  /// Whether the back end has failed. It does not recover, so the caller should `finish`. For any thread.
  [[nodiscard]] bool has_failed() const noexcept { return !backend_.error().empty(); }

  /// Ends the open scan, and returns when the outputs have had everything. Nothing can be pushed after it.
  void finish() noexcept;

  /// For any thread.
  [[nodiscard]] EngineStatus status() const noexcept;

  /// Whether all scans that have ended by now are done within that time. For any thread.
  [[nodiscard]] bool await_ended_scans(std::chrono::duration<double> patience) const noexcept;

  /// Has the computing thread meet what is wanted of the glimpse, should it be waiting for views. For any thread.
  void offer_snapshot() noexcept { arrivals_.push_if_empty(Nudge()); }

 private:
  using Clock = std::chrono::steady_clock;

  struct Begin {
    uint32_t scan;
    Clock::time_point time;
  };
  struct Arrived {
    Frame frame;
    Clock::time_point time;
  };
  struct Nudge {};
  struct End {
    ScanCounts counts;
    Clock::time_point time;
  };
  struct Slice {
    uint32_t scan;
    SliceInfo info;
    float* pixels;
    Clock::time_point last_arrival;
    Clock::time_point made;
  };
  struct Dumped {
    float* view;
  };
  struct Done {
    End end;
    Clock::time_point began;
    ReconReport recon;
    int64_t previews_shed;
  };
  using Arrival = std::variant<std::monostate, Begin, Arrived, End, Nudge>;  // the first means "stop"
  using Result = std::variant<std::monostate, Slice, Dumped, Done>;

  std::byte* take_slot(bool may_fail) noexcept override;
  void begin_scan(uint32_t scan) noexcept override;
  void add_frame(const Frame& frame) noexcept override;
  void end_scan(const ScanCounts& counts) noexcept override;

  float* take_slice() noexcept override { return free_slices_.pop(); }
  [[nodiscard]] bool wants_previews() const noexcept override { return previews_wanted_; }
  float* take_preview() noexcept override;
  float* take_spare_slice() noexcept override {
    return previews_wanted_ && !sheds_previews(1) && free_slices_.size() > 0 ? free_slices_.pop() : nullptr;
  }
  bool sheds_previews(int64_t count) noexcept override;
  void publish(float* pixels, const SliceInfo& info) noexcept override {
    results_.push(Slice{current_.scan, info, pixels, last_arrival_, Clock::now()});
  }
  void note_corrected() noexcept override { corrected_at_ = Clock::now(); }
  void recycle(std::byte* pixels) noexcept override { free_slots_.push(pixels); }
  [[nodiscard]] Stage dumped_stage() const noexcept override { return dump_; }
  float* take_view() noexcept override { return free_views_.pop(); }
  void dump(float* view) noexcept override { results_.push(Dumped{view}); }

  void compute() noexcept;
  void compute(const Arrived& arrived) noexcept;
  void time_work(Clock::time_point start) noexcept;
  void raise_alarms(const ReconCounts& before, const ReconCounts& now);
  void write();
  void write_slice(const Slice& slice);
  void write_report(const Done& done);
  void note(LoopEvent::Kind kind, const ScanCounts& counts, const ScanReport* report = nullptr);
  void share_counts() noexcept;

  template <class Change>
  void change_status(Change change) noexcept {
    const std::lock_guard lock(status_mutex_);
    change(status_);
  }

  Backend& backend_;
  std::vector<Output*> outputs_;
  int64_t max_scans_;
  Volume volume_;
  double axis_column_;
  bool previews_wanted_;
  Stage dump_;
  std::optional<uint32_t> only_scan_;
  EventLog* events_;
  std::unique_ptr<Latencies> own_latencies_;
  Latencies& latencies_;
  double deadline_s_;
  Reconstructor reconstructor_;
  BlockingQueue<std::byte*> free_slots_;
  BlockingQueue<Arrival> arrivals_;
  BlockingQueue<float*> free_slices_;
  BlockingQueue<float*> free_views_{2};
  BlockingQueue<Result> results_;
  Assembler assembler_;
  size_t slot_bytes_;
  const std::byte* first_slot_ = nullptr;
  size_t pressing_backlog_;  ///< In views.

  // The caller's thread:
  int64_t scans_received_;
  std::vector<Clock::time_point> taken_at_;  ///< For each slot.

  // The computing thread:
  Begin current_ = {};
  Clock::time_point last_arrival_;
  Clock::time_point corrected_at_;
  Clock::time_point next_preview_;
  int64_t views_to_shed_ = 0;  ///< For so many more, no previews are made.
  int64_t previews_shed_ = 0;
  int alarms_ = 0;

  // The writing thread, of the scan in hand:
  ScanReport written_;
  LatencyHistogram slice_latency_;

  mutable std::mutex status_mutex_;
  mutable std::condition_variable scan_done_;
  EngineStatus status_;
  std::atomic<Clock::time_point> writing_since_ = Clock::time_point::max();
  std::thread computing_;
  std::thread writing_;
};

}  // namespace tomoloop
