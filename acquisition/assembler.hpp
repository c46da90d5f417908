#pragma once

#include <bitset>
#include <optional>

#include "acquisition/pose_book.hpp"
#include "acquisition/wire.hpp"

namespace tomoloop {

/// Why a scan ended. Recordings store these values, so they never change.
enum class ScanEnding : uint8_t {
  running,
  end,         ///< By its end message.
  abort,       ///< By an abort message.
  superseded,  ///< Another scan began.
  shutdown,    ///< The program was told to stop.
  timeout,     ///< The sender fell silent.
  failure,     ///< The GPU failed.
  gap,         ///< An endless helix lost so many views that it goes on as another scan.
};

/// What arrived of one scan, with one counter for each cause of loss.
struct ScanCounts {
  uint32_t scan = 0;
  ScanEnding ending = ScanEnding::running;
  int64_t first_view = 0;  ///< Where a resumed scan begins to count. The views before it belong to an earlier event.
  int64_t views_expected = 0;
  int64_t views_received = 0;
  int64_t views_incomplete = 0;          ///< Views of which some rows never came.
  int64_t views_dropped = 0;             ///< Views that found the frame buffer full, with `overflow = "drop"`.
  int64_t views_lacking_attributes = 0;  ///< Views whose pose or monitor reading was not where the scanner file says.
  int64_t darks = 0;
  int64_t flats = 0;
  int64_t references_incomplete = 0;
  int64_t messages_duplicate = 0;
  int64_t messages_late = 0;      ///< Messages for a view that had been given up.
  int64_t messages_rejected = 0;  ///< Malformed or stray messages since the previous scan ended.
  Rejection last_rejection = Rejection::none;
};

/// Where an Assembler gets its memory and leaves its frames.
class FrameSink {
 public:
  virtual ~FrameSink() = default;

  /// Room for one frame of the widest pixels. Null only if `may_fail`.
  virtual std::byte* take_slot(bool may_fail) noexcept = 0;
  virtual void return_slot(std::byte* slot) noexcept = 0;

  /// With `resumes`, the scan carries on from the last one, whose darks and flats still hold.
  virtual void begin_scan(uint32_t scan, bool resumes) noexcept = 0;
  /// Hands over the frame's slot. Projections come in rising order; a lost one leaves a gap in the numbers.
  virtual void add_frame(const Frame& frame) noexcept = 0;
  virtual void end_scan(const ScanCounts& counts) noexcept = 0;
};

/// Where messages go: an Assembler, or an object that holds one.
class MessageSink {
 public:
  virtual ~MessageSink() = default;

  /// Returns why the message was skipped, if it was. A repeated or late one is only counted.
  virtual Rejection push(std::span<const std::byte> header, std::span<const std::byte> pixels) noexcept = 0;

  /// Counts a message that could not be handed to `push`.
  virtual void reject(Rejection rejection) noexcept = 0;
  virtual void note_lacking_attribute() noexcept = 0;

  /// Ends the open scan, if any, with the frames that it has.
  virtual void close(ScanEnding ending) noexcept = 0;

  /// Whether the end message has overtaken some frames. The caller decides how long to wait before `close`.
  [[nodiscard]] virtual bool awaits_stragglers() const noexcept = 0;
  [[nodiscard]] virtual bool scan_is_open() const noexcept = 0;
};

/// Turns messages, split and shuffled in any way, into scans of whole frames in order. It decides by message order
/// alone, never by the clock, and does not allocate after construction.
class Assembler final : public MessageSink {
 public:
  static constexpr int kViewWindow = 24;      ///< A view is given up when one this many later arrives.
  static constexpr int kReferenceWindow = 8;  ///< The number of darks and flats that can be under way at once.
  static constexpr int kSlots = kViewWindow + kReferenceWindow + 1;  ///< The maximum number of frames that it holds.

  /// What an assembler remembers between scans. It is handed to the one that replaces it.
  struct Past {
    std::array<std::optional<uint32_t>, 16> ended_scans;  ///< The latest scan numbers, as a ring buffer.
    size_t scans = 0;
    ScanCounts counts;
  };

  Assembler(const Scanner& scanner, FrameSink& sink, const Past& past = {{}, 0, {}});
  [[nodiscard]] Past past() const noexcept { return {ended_scans_, scans_, counts_}; }

  Rejection push(std::span<const std::byte> header, std::span<const std::byte> pixels) noexcept override;

  /// As `push`, for a whole frame that already lies in one of the sink's slots. The sink gets the slot back, even if
  /// the frame is rejected.
  Rejection push_slot(const RowHeader& header, std::span<std::byte> pixels) noexcept;
  void reject(Rejection rejection) noexcept override;
  void note_lacking_attribute() noexcept override { ++counts_.views_lacking_attributes; }
  void close(ScanEnding ending) noexcept override;
  [[nodiscard]] bool awaits_stragglers() const noexcept override { return open_ && announced_.has_value(); }
  [[nodiscard]] bool scan_is_open() const noexcept override { return open_; }

  /// True if the last message belonged to a dropped view.
  [[nodiscard]] bool dropped_last() const noexcept { return dropped_last_; }

  /// Replay only: drops the view that the next message starts.
  void drop_next(bool drops) noexcept { drop_next_ = drops; }

  [[nodiscard]] const ScanCounts& counts() const noexcept { return counts_; }

  /// The views of the open scan that have been given up, for whatever cause.
  [[nodiscard]] int64_t views_lost() const noexcept {
    return open_ ? next_view_ - counts_.first_view - counts_.views_received : 0;
  }

 private:
  /// Darks and flats among a scan's first views count as sent before them, so that shuffling changes nothing.
  static constexpr int kLeadingViews = 8;
  static constexpr size_t kHistory = 4096;

  struct Partial {
    bool started = false;
    int rows_left = 0;
    int64_t before_view = 0;  ///< For a dark or flat: the first view that it applies to.
    Frame frame;              ///< Has no pixels if the view is being dropped.
    std::vector<bool> has_row;

    [[nodiscard]] bool whole() const { return started && rows_left == 0; }
  };

  /// The latest frame numbers of darks or flats, by which repeats are recognised.
  struct RecentFrames {
    int64_t highest = -1;
    std::bitset<kHistory> behind_highest;

    /// Returns false if `index` has been inserted before.
    bool insert(int64_t index) noexcept;
  };

  /// A run of rising frame numbers that lie behind the scan's, or belong to a scan that has ended.
  struct StaleRun {
    uint32_t scan = 0;
    int64_t latest = -1;
    int64_t views = 0;
  };

  void open(uint32_t scan) noexcept;
  void resume(uint32_t scan, int64_t first_view) noexcept;
  void start_scan(uint32_t scan, int64_t first_view, bool resumes) noexcept;
  void resume_if_due(const RowHeader& header) noexcept;
  void start_over() noexcept;
  void on_begin(const RowHeader& header) noexcept;
  void on_end(const RowHeader& header) noexcept;
  void on_projection(const RowHeader& header, std::span<const std::byte> pixels) noexcept;
  void on_pose(const RowHeader& header, std::span<const std::byte> numbers) noexcept;
  void on_jump(const RowHeader& header, std::span<const std::byte> pixels) noexcept;
  void believe_jump() noexcept;
  void discard_jump() noexcept;
  void place_view(const RowHeader& header, std::span<const std::byte> pixels) noexcept;
  void on_reference(const RowHeader& header, std::span<const std::byte> pixels) noexcept;
  void start(Partial& partial, const RowHeader& header) noexcept;
  void add_rows(Partial& partial, const RowHeader& header, std::span<const std::byte> pixels) noexcept;
  void release_whole_frames() noexcept;
  void release_views_before(int64_t view) noexcept;
  void release_view() noexcept;
  void release_reference() noexcept;
  [[nodiscard]] bool is_far_ahead(uint64_t view) const noexcept;
  [[nodiscard]] bool table_has_stood() const noexcept;
  [[nodiscard]] bool has_ended(uint32_t scan) const noexcept;
  [[nodiscard]] Partial& reference(int n) noexcept { return references_[(first_reference_ + n) % kReferenceWindow]; }

  Detector detector_;
  Trajectory plan_;
  int64_t longest_stale_run_;
  bool may_drop_;
  FrameSink& sink_;
  PoseBook poses_;

  std::array<Partial, kViewWindow> views_;
  std::array<Partial, kReferenceWindow> references_;
  int first_reference_ = 0;
  int reference_count_ = 0;
  std::array<RecentFrames, 2> recent_references_;
  std::bitset<kHistory> was_received_;
  Partial jumped_;              ///< A view far ahead of the others. It waits until a second one bears its number out.
  int64_t jumped_from_ = 0;     ///< `views_begun_` when it came.
  double table_mm_ = kNotTold;  ///< As told with the highest view number so far.
  StaleRun stale_;
  ScanCounts last_ended_;

  std::byte* offered_slot_ = nullptr;
  Rejection verdict_ = Rejection::none;  ///< The verdict on the message in hand.
  bool dropped_last_ = false;
  bool drop_next_ = false;
  bool open_ = false;
  bool saw_begin_ = false;
  bool begun_again_ = false;  ///< The open scan's begin came again: as a repeat, or because the sender started over.
  std::array<bool, 2> may_replace_ = {};  ///< Since then, frame 0 of the darks or flats has not come.
  int64_t next_view_ = 0;                 ///< The first view that has not been released.
  int64_t views_begun_ = 0;               ///< One past the highest view number seen.
  std::optional<int64_t> announced_;
  ScanCounts counts_;
  decltype(Past::ended_scans) ended_scans_;
  size_t scans_;
};

}  // namespace tomoloop
