#include "rt/library/embedded_engine.hpp"

#include <algorithm>
#include <utility>

#include "config/input_error.hpp"
#include "config/toml_writer.hpp"
#include "recon/backends.hpp"
#include "rt/engine/scheduling.hpp"

namespace tomoloop {
namespace {

constexpr double kForever = 1e9;
constexpr Outcome kScanIsOpen = {TOMOLOOP_WRONG_ORDER, "a scan is open. End or abort it first"};
constexpr Outcome kNoScan = {TOMOLOOP_WRONG_ORDER, "no scan is open. Call tomoloop_begin first"};

Configuration configuration_from(const tomoloop_options& options) {
  std::optional<Configuration> configuration;
  reading_calibration([&] { configuration.emplace(settings_of(options)); });
  return *configuration;
}

Outcome outcome_of(Rejection rejection) {
  if (rejection == Rejection::none) return {};
  return {TOMOLOOP_BAD_ARGUMENT, describe(rejection)};
}

}  // namespace

EmbeddedEngine::EmbeddedEngine(const tomoloop_options& options)
    : callbacks_(options), recording_(options.recording != nullptr ? unused_name(options.recording) : "") {
  const Configuration configuration = configuration_from(options);
  const Scanner& scanner = configuration.scanner();
  if (options.serve_page != 0 && scanner.network.http.empty())
    throw InputError("serve_page is set, but network.http is empty.");
  refusals_ = apply_scheduling(scanner.runtime);
  StationOptions station{.name = options.scanner_file != nullptr ? options.scanner_file : "",
                         .outputs = {},
                         .recording = recording_,
                         .warn =
                             [this](const std::string& refusal) {
                               if (std::ranges::count(refusals_, refusal) == 0) refusals_.push_back(refusal);
                             },
                         .has_page = options.serve_page != 0,
                         .lent_slots = TOMOLOOP_MOST_BORROWED};
  if (options.output != nullptr) {
    station.file = &file_.emplace(ScanFileNames(options.output, options.overwrite != 0), scanner, true);
    station.outputs = {&disk_.emplace(std::vector<Output*>{station.file}, scanner.runtime)};
    station.disk = &*disk_;
  }
  station_.emplace(configuration, make_backend(scanner.runtime), station, &callbacks_);
  if (station.has_page)
    page_.emplace(scanner.network, Site{[this] { return station_->scene(); }, [this] { return station_->status(); }});
  describe_layout();
}

EmbeddedEngine::~EmbeddedEngine() {
  if (is_lost_) return;
  station_->record_labels();
  station_->input().close(ScanEnding::abort);
  station_->engine().finish();
}

void EmbeddedEngine::describe_layout() {
  const Scanner& scanner = station_->scanner();
  const LiveStatus status = station_->status();
  std::string warnings;
  for (const std::vector<std::string>* lines : {&scanner.warnings, &std::as_const(refusals_)}) {
    for (const std::string& line : *lines) warnings.append(line) += '\n';
  }
  callbacks_.fit_to(scanner.volume);
  const std::lock_guard lock(layout_mutex_);
  layout_ = layout_of(scanner, status.memory_bytes, kept(status.backend), kept(to_toml(scanner)), kept(warnings));
  layout_.page_url = page_ ? page_->url().c_str() : "";
  layout_.recording = recording_.c_str();
}

tomoloop_layout EmbeddedEngine::layout() const {
  const std::lock_guard lock(layout_mutex_);
  return layout_;
}

Outcome EmbeddedEngine::failure() noexcept {
  if (is_lost_) return {TOMOLOOP_FAILED, "the engine could not be made anew"};
  const std::string_view error = station_->engine().error();
  return error.empty() ? Outcome() : Outcome{TOMOLOOP_FAILED, error};
}

void EmbeddedEngine::renew(const std::function<void()>& change) {
  await(kForever);
  const std::lock_guard lock(renewing_);
  callbacks_.forget_thread();  // a later thread may get the old one's number
  try {
    on_neutral_ground([&] {
      apply_scheduling(station_->scanner().runtime);
      reading_calibration(change);
    });
  } catch (const std::exception&) {
    is_lost_ = !station_->live().has_engine();
    throw;
  }
  describe_layout();
}

Outcome EmbeddedEngine::reconfigure(const Command& command) {
  const std::lock_guard lock(feeding_);
  if (const Outcome failed = failure(); failed.result != TOMOLOOP_OK) return failed;
  if (station_->input().scan_is_open()) return kScanIsOpen;
  if (has_borrowed()) return {TOMOLOOP_WRONG_ORDER, "slots are borrowed. Give them back first"};
  renew([&] { station_->reconfigure(command, [](const Scanner& /*scanner*/) {}); });
  return {};
}

bool EmbeddedEngine::has_borrowed() const noexcept {
  return std::ranges::any_of(borrowed_, [](const void* slot) { return slot != nullptr; });
}

Outcome EmbeddedEngine::begin(uint32_t scan) {
  const std::lock_guard lock(feeding_);
  if (const Outcome failed = failure(); failed.result != TOMOLOOP_OK) return failed;
  if (station_->input().scan_is_open()) return kScanIsOpen;
  if (station_->live().axis_waits() && !has_borrowed()) renew([&] { station_->move_axis_between_scans(); });
  scan_ = scan;
  return outcome_of(station_->input().push(RowHeader{.kind = MessageKind::begin, .scan = scan}.bytes(), {}));
}

Outcome EmbeddedEngine::make_header(const tomoloop_rows& rows, RowHeader& header) noexcept {
  const auto bad = [](std::string_view cause) { return Outcome{TOMOLOOP_BAD_ARGUMENT, cause}; };
  const auto has = [&](uint32_t bit) { return (rows.has & bit) != 0; };
  if (const Outcome failed = failure(); failed.result != TOMOLOOP_OK) return failed;
  if (!station_->input().scan_is_open()) return kNoScan;
  station_->record_labels();
  if (rows.kind < TOMOLOOP_DARK || rows.kind > TOMOLOOP_PROJECTION)
    return bad("kind is not TOMOLOOP_DARK, _FLAT or _PROJECTION");
  if (rows.pixel_type < TOMOLOOP_U8 || rows.pixel_type > TOMOLOOP_F32)
    return bad("pixel_type is not TOMOLOOP_U8, _U16, _U32 or _F32");
  if (rows.frame < 0 || rows.first_row < 0 || rows.row_count < 0)
    return bad("frame, first_row or row_count is negative");
  if (rows.has > (TOMOLOOP_HAS_ANGLE | TOMOLOOP_HAS_Z | TOMOLOOP_HAS_MONITOR)) return bad("has holds unknown bits");
  header = {.kind = static_cast<MessageKind>(rows.kind),
            .pixel = static_cast<PixelType>(rows.pixel_type),
            .scan = scan_,
            .columns = static_cast<uint32_t>(layout_.columns),
            .frame = static_cast<uint64_t>(rows.frame),
            .first_row = static_cast<uint32_t>(rows.first_row),
            .row_count = static_cast<uint32_t>(rows.row_count > 0 ? rows.row_count : layout_.rows),
            .angle_deg = has(TOMOLOOP_HAS_ANGLE) ? rows.angle_deg : kNotTold,
            .z_mm = has(TOMOLOOP_HAS_Z) ? rows.z_mm : kNotTold,
            .monitor = has(TOMOLOOP_HAS_MONITOR) ? rows.monitor : kNoMonitor};
  return {};
}

Outcome EmbeddedEngine::push(const tomoloop_rows& rows, std::span<const std::byte> pixels) {
  const std::lock_guard lock(feeding_);
  RowHeader header;
  const Outcome outcome = make_header(rows, header);
  return outcome.result != TOMOLOOP_OK ? outcome : outcome_of(station_->input().push(header.bytes(), pixels));
}

Outcome EmbeddedEngine::pose(int64_t frame, std::span<const std::byte> numbers) {
  const std::lock_guard lock(feeding_);
  if (const Outcome failed = failure(); failed.result != TOMOLOOP_OK) return failed;
  if (!station_->input().scan_is_open()) return kNoScan;
  const RowHeader header{.kind = MessageKind::pose, .scan = scan_, .frame = static_cast<uint64_t>(frame)};
  return outcome_of(station_->input().push(header.bytes(), numbers));
}

Outcome EmbeddedEngine::borrow(void*& slot) {
  const std::lock_guard lock(feeding_);
  if (is_lost_) return failure();
  auto* const place = std::ranges::find(borrowed_, nullptr);
  if (place == borrowed_.end()) return {TOMOLOOP_WRONG_ORDER, "too many slots are out. Commit one or give it back"};
  slot = *place = station_->engine().input().lend_slot();
  return {};
}

Outcome EmbeddedEngine::commit(const tomoloop_rows* rows, void* slot) {
  const std::lock_guard lock(feeding_);
  auto* const place = std::ranges::find(borrowed_, slot);
  if (slot == nullptr || place == borrowed_.end())
    return {TOMOLOOP_BAD_ARGUMENT, "that slot is not borrowed from this engine"};
  auto* const memory = static_cast<std::byte*>(std::exchange(*place, nullptr));
  RowHeader header;
  Outcome outcome = rows != nullptr ? make_header(*rows, header) : Outcome();
  if (rows != nullptr && outcome.result == TOMOLOOP_OK) {
    if (header.first_row == 0 && header.row_count == static_cast<uint32_t>(layout_.rows))
      return outcome_of(
          station_->push_slot(header, {memory, station_->scanner().detector.pixels() * pixel_bytes(header.pixel)}));
    outcome = {TOMOLOOP_BAD_ARGUMENT, "a slot holds a whole frame. Leave first_row and row_count 0"};
  }
  station_->engine().input().return_slot(memory);
  return outcome;
}

Outcome EmbeddedEngine::close(ScanEnding ending) {
  const std::lock_guard lock(feeding_);
  if (is_lost_) return failure();
  if (!station_->input().scan_is_open()) return kNoScan;
  station_->record_labels();
  station_->input().close(ending);
  return failure();
}

bool EmbeddedEngine::await(double timeout_s) {
  return station_->engine().await_ended_scans(std::chrono::duration<double>(timeout_s));
}

Outcome EmbeddedEngine::wait(double timeout_s) {
  if (std::isnan(timeout_s)) return {TOMOLOOP_BAD_ARGUMENT, "timeout_s is not a number"};
  const std::shared_lock lock(renewing_);
  if (!is_lost_ && !await(timeout_s < 0 ? kForever : std::min(timeout_s, kForever)))
    return {TOMOLOOP_TIMED_OUT, "a scan is still being finished"};
  return failure();
}

tomoloop_status EmbeddedEngine::status() const {
  const EngineStatus now = station_->status();
  const ScanCounts& counts = now.receiving ? now.counts : now.ended;
  return {.size = sizeof(tomoloop_status),
          .state = static_cast<int32_t>(now.scan_state()),
          .scan = counts.scan,
          .views_received = counts.views_received,
          .views_lost = now.receiving ? now.views_lost : counts.views_expected - counts.views_received,
          .messages_duplicate = counts.messages_duplicate,
          .messages_rejected = counts.messages_rejected,
          .slices = now.slices,
          .scans_done = now.scans_done,
          .ring_fill = now.ring_fill,
          .objects = now.totals.objects()};
}

}  // namespace tomoloop
