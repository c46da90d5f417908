// libtomoloop for C++20. It is all inline over the C ABI, so it works with any compiler and standard library.
// The rules in tomoloop.h hold here too.
#pragma once

#include <tomoloop/tomoloop.h>

#include <exception>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <ranges>
#include <span>
#include <stdexcept>
#include <string>
#include <utility>
#include <vector>

namespace tomoloop {
inline namespace v1 {

using Slice = tomoloop_slice;
using Object = tomoloop_object;
using Report = tomoloop_report;
using Layout = tomoloop_layout;
using Status = tomoloop_status;

class Error : public std::runtime_error {
 public:
  Error(tomoloop_result code, const char* message) : std::runtime_error(message), code_(code) {}
  [[nodiscard]] tomoloop_result code() const noexcept { return code_; }

 private:
  tomoloop_result code_;
};

enum class Kind : int32_t { dark = TOMOLOOP_DARK, flat = TOMOLOOP_FLAT, projection = TOMOLOOP_PROJECTION };

struct Rows {
  Kind kind = Kind::projection;
  int64_t frame = 0;
  int32_t first_row = 0;
  int32_t row_count = 0;  ///< 0: the whole frame.
  std::optional<double> angle_deg = {};
  std::optional<double> z_mm = {};
  std::optional<float> monitor = {};
};

/// The first exception from a callback is thrown by the next `wait`.
struct Options {
  std::string scanner_file = {};
  std::string scanner_text = {};
  std::vector<std::string> overrides = {};
  std::function<void(const Slice&)> on_slice = {};
  std::function<void(const Slice&)> on_preview = {};
  std::function<void(const Report&)> on_scan = {};
  std::function<void(const Object&)> on_object = {};
  std::string output = {};
  std::string recording = {};
  bool overwrite = false;
  bool serve_page = false;
};

template <class T>
concept Pixel =
    std::same_as<T, uint8_t> || std::same_as<T, uint16_t> || std::same_as<T, uint32_t> || std::same_as<T, float>;

/// A borrowed frame of the frame buffer. Unless it is committed, it goes back by itself. It must not outlive its
/// engine.
template <Pixel T>
class Slot {
 public:
  [[nodiscard]] std::span<T> pixels() const noexcept { return {memory_.get(), memory_ ? count_ : 0}; }

 private:
  friend class Engine;
  struct GiveBack {
    tomoloop_engine* engine;
    void operator()(T* memory) const noexcept { tomoloop_give_back(engine, memory); }
  };
  Slot(tomoloop_engine* engine, void* memory, size_t count)
      : memory_(static_cast<T*>(memory), {engine}), count_(count) {}

  std::unique_ptr<T, GiveBack> memory_;
  size_t count_;
};

/// Every member but the destructor throws Error.
class Engine {
 public:
  explicit Engine(Options options) : state_(std::make_unique<State>(std::move(options))) {
    const Options& kept = state_->options;
    const std::vector<const char*> overrides = pointers_to(kept.overrides);
    const tomoloop_options plain = {sizeof plain,
                                    kept.scanner_file.empty() ? nullptr : kept.scanner_file.c_str(),
                                    kept.scanner_text.empty() ? nullptr : kept.scanner_text.c_str(),
                                    overrides.data(),
                                    overrides.size(),
                                    kept.on_slice ? call<Slice, &Options::on_slice> : nullptr,
                                    kept.on_preview ? call<Slice, &Options::on_preview> : nullptr,
                                    kept.on_scan ? call<Report, &Options::on_scan> : nullptr,
                                    state_.get(),
                                    kept.on_object ? call<Object, &Options::on_object> : nullptr,
                                    kept.output.empty() ? nullptr : kept.output.c_str(),
                                    kept.recording.empty() ? nullptr : kept.recording.c_str(),
                                    kept.overwrite ? 1 : 0,
                                    kept.serve_page ? 1 : 0};
    check(tomoloop_create(&plain, &state_->engine));
  }

  void begin(uint32_t scan) { check(tomoloop_begin(handle(), scan)); }
  void end() { check(tomoloop_end(handle())); }
  void abort() { check(tomoloop_abort(handle())); }
  void label(double z_mm, const std::string& text) { check(tomoloop_label(handle(), z_mm, text.c_str())); }

  void configure(const std::vector<std::string>& settings, bool reset = false) {
    check(tomoloop_configure(handle(), pointers_to(settings).data(), settings.size(), reset ? 1 : 0));
  }
  void reload_calibration() { check(tomoloop_reload_calibration(handle())); }
  void set_output(const std::string& name) { check(tomoloop_set_output(handle(), name.c_str())); }

  template <std::ranges::contiguous_range Pixels, Pixel T = std::ranges::range_value_t<Pixels>>
  void push(const Rows& rows, const Pixels& pixels) {
    const tomoloop_rows plain = plain_rows<T>(rows);
    check(tomoloop_push(handle(), &plain, std::ranges::data(pixels), std::ranges::size(pixels) * sizeof(T)));
  }

  /// Before the rows of that projection.
  void pose(int64_t frame, std::span<const double, 12> numbers) {
    check(tomoloop_pose(handle(), frame, numbers.data()));
  }

  template <Pixel T>
  [[nodiscard]] Slot<T> borrow() {
    const Layout frame = layout();
    void* memory = nullptr;
    check(tomoloop_borrow(handle(), &memory));
    return {handle(), memory, static_cast<size_t>(frame.columns) * static_cast<size_t>(frame.rows)};
  }

  template <Pixel T>
  void commit(const Rows& rows, Slot<T> slot) {
    const tomoloop_rows plain = plain_rows<T>(rows);
    const bool is_ours = slot.memory_.get_deleter().engine == handle();
    check(tomoloop_commit(handle(), &plain, is_ours ? slot.memory_.release() : slot.memory_.get()));
  }

  /// Returns false if the time ran out.
  bool wait(double timeout_s = -1) {
    const tomoloop_result result = tomoloop_wait(handle(), timeout_s);
    if (result != TOMOLOOP_TIMED_OUT) check(result);
    const std::lock_guard<std::mutex> lock(state_->mutex);
    if (state_->thrown) std::rethrow_exception(std::exchange(state_->thrown, nullptr));
    return result == TOMOLOOP_OK;
  }

  [[nodiscard]] Layout layout() const { return get(tomoloop_get_layout); }
  [[nodiscard]] Status status() const { return get(tomoloop_get_status); }
  [[nodiscard]] tomoloop_engine* handle() const noexcept { return state_ ? state_->engine : nullptr; }

 private:
  struct State {
    explicit State(Options given) : options(std::move(given)) {}
    ~State() { tomoloop_destroy(engine); }

    Options options;
    std::mutex mutex;
    std::exception_ptr thrown;
    tomoloop_engine* engine = nullptr;
  };

  static std::vector<const char*> pointers_to(const std::vector<std::string>& texts) {
    std::vector<const char*> pointers;
    pointers.reserve(texts.size());
    for (const std::string& text : texts) pointers.push_back(text.c_str());
    return pointers;
  }

  static void check(tomoloop_result result) {
    if (result != TOMOLOOP_OK) throw Error(result, tomoloop_last_error());
  }

  template <class Argument, std::function<void(const Argument&)> Options::*kCallback>
  static void call(void* user, const Argument* argument) noexcept {
    State& state = *static_cast<State*>(user);
    try {
      (state.options.*kCallback)(*argument);
    } catch (...) {
      const std::lock_guard<std::mutex> lock(state.mutex);
      if (!state.thrown) state.thrown = std::current_exception();
    }
  }

  template <Pixel T>
  static tomoloop_rows plain_rows(const Rows& rows) noexcept {
    constexpr int32_t kType = std::same_as<T, float> ? TOMOLOOP_F32
                              : sizeof(T) == 4       ? TOMOLOOP_U32
                              : sizeof(T) == 2       ? TOMOLOOP_U16
                                                     : TOMOLOOP_U8;
    const int has = (rows.angle_deg ? TOMOLOOP_HAS_ANGLE : 0) | (rows.z_mm ? TOMOLOOP_HAS_Z : 0) |
                    (rows.monitor ? TOMOLOOP_HAS_MONITOR : 0);
    return {sizeof(tomoloop_rows),
            static_cast<int32_t>(rows.kind),
            kType,
            rows.frame,
            rows.first_row,
            rows.row_count,
            static_cast<uint32_t>(has),
            rows.monitor.value_or(0),
            rows.angle_deg.value_or(0),
            rows.z_mm.value_or(0)};
  }

  template <class Struct>
  Struct get(tomoloop_result (*fill)(const tomoloop_engine*, Struct*)) const {
    Struct value = {};
    value.size = sizeof value;
    check(fill(handle(), &value));
    return value;
  }

  std::unique_ptr<State> state_;
};

}  // namespace v1
}  // namespace tomoloop
