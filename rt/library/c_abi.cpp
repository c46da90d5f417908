#include <fmt/format.h>

#include <algorithm>
#include <cfenv>
#include <csignal>
#include <future>

#include "config/input_error.hpp"
#include "rt/library/embedded_engine.hpp"

// The boundary: pointers and sizes are checked here, and exceptions end here.

namespace tomoloop {
namespace {

thread_local std::array<char, 1024> last_error = {};

constexpr Outcome kWrongSize = {
    TOMOLOOP_BAD_ARGUMENT,
    "a struct is null, or its size is not set to its sizeof in this or an earlier version's header"};

tomoloop_result conclude(std::string_view function, const Outcome& outcome) noexcept {
  if (outcome.result == TOMOLOOP_OK) return TOMOLOOP_OK;
  *fmt::format_to_n(last_error.data(), last_error.size() - 1, "{}: {}{}", function, outcome.cause,
                    outcome.cause.ends_with('.') ? "" : ".")
       .out = '\0';
  return outcome.result;
}

template <class Call>
tomoloop_result guarded(std::string_view function, Call call) noexcept {
  try {
    return conclude(function, call());
  } catch (const InputError& error) {
    return conclude(function, {TOMOLOOP_BAD_SCANNER, error.what()});
  } catch (const std::bad_alloc&) {
    return conclude(function, {TOMOLOOP_BAD_SCANNER, "not enough memory for this scanner"});
  } catch (const std::exception& error) {
    return conclude(function, {TOMOLOOP_FAILED, error.what()});
  }
}

template <class Call>
tomoloop_result reading(std::string_view function, const tomoloop_engine* handle, Call call) noexcept {
  if (handle == nullptr) return conclude(function, {TOMOLOOP_BAD_ARGUMENT, "the engine is null"});
  return guarded(function, [&] { return call(*reinterpret_cast<const EmbeddedEngine*>(handle)); });
}

/// Guards a call that would wait for a callback to return, and so may not be made from one.
template <class Call>
tomoloop_result acting(std::string_view function, tomoloop_engine* handle, Call call) noexcept {
  return reading(function, handle, [&](const EmbeddedEngine& engine) {
    if (engine.is_calling_back())
      return Outcome{TOMOLOOP_WRONG_ORDER, "it cannot be called from the engine's own callback"};
    return call(*reinterpret_cast<EmbeddedEngine*>(handle));
  });
}

template <class Struct>
bool fits(const Struct* tagged) {
  return tagged != nullptr && tagged->size == sizeof(Struct);
}

template <class Struct>
Outcome fill(Struct* tagged, const Struct& value) {
  if (!fits(tagged)) return kWrongSize;
  *tagged = value;
  return {};
}

/// New threads inherit their maker's signal mask, floating-point modes and scheduling, so ours are made by a thread of
/// their own. They must take none of the host program's signals, and must round as they do everywhere else.
EmbeddedEngine* make_on_neutral_ground(const tomoloop_options& options) {
  const auto make = [&] {
    sigset_t all;
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, nullptr);
    std::fesetenv(FE_DFL_ENV);
    return new EmbeddedEngine(options);
  };
  return std::async(std::launch::async, make).get();
}

Outcome create(const tomoloop_options* options, tomoloop_engine** engine) {
  if (engine == nullptr) return {TOMOLOOP_BAD_ARGUMENT, "the place for the engine is null"};
  *engine = nullptr;
  if (!fits(options)) return kWrongSize;
  if ((options->scanner_file == nullptr) == (options->scanner_text == nullptr))
    return {TOMOLOOP_BAD_ARGUMENT, "give either scanner_file or scanner_text"};
  const size_t count = options->override_count;
  if (count > 0 &&
      (options->overrides == nullptr || std::count(options->overrides, options->overrides + count, nullptr) > 0))
    return {TOMOLOOP_BAD_ARGUMENT, "an override is null"};
  *engine = reinterpret_cast<tomoloop_engine*>(make_on_neutral_ground(*options));
  return {};
}

}  // namespace
}  // namespace tomoloop

using tomoloop::acting;
using tomoloop::EmbeddedEngine;
using tomoloop::fits;
using tomoloop::kWrongSize;
using tomoloop::Outcome;
using tomoloop::reading;

const char* tomoloop_version() { return TOMOLOOP_VERSION; }
const char* tomoloop_last_error() { return tomoloop::last_error.data(); }

tomoloop_result tomoloop_create(const tomoloop_options* options, tomoloop_engine** engine) {
  return tomoloop::guarded(__func__, [&] { return tomoloop::create(options, engine); });
}

tomoloop_result tomoloop_destroy(tomoloop_engine* engine) {
  if (engine == nullptr) return TOMOLOOP_OK;
  return acting(__func__, engine, [](EmbeddedEngine& own) {
    delete &own;
    return Outcome();
  });
}

tomoloop_result tomoloop_begin(tomoloop_engine* engine, uint32_t scan) {
  return acting(__func__, engine, [&](EmbeddedEngine& own) { return own.begin(scan); });
}

tomoloop_result tomoloop_push(tomoloop_engine* engine, const tomoloop_rows* rows, const void* pixels, size_t bytes) {
  return acting(__func__, engine, [&](EmbeddedEngine& own) {
    if (pixels == nullptr) return Outcome{TOMOLOOP_BAD_ARGUMENT, "the pixels are null"};
    return fits(rows) ? own.push(*rows, {static_cast<const std::byte*>(pixels), bytes}) : kWrongSize;
  });
}

tomoloop_result tomoloop_borrow(tomoloop_engine* engine, void** slot) {
  if (slot != nullptr) *slot = nullptr;
  return acting(__func__, engine, [&](EmbeddedEngine& own) {
    return slot != nullptr ? own.borrow(*slot) : Outcome{TOMOLOOP_BAD_ARGUMENT, "the place for the slot is null"};
  });
}

tomoloop_result tomoloop_commit(tomoloop_engine* engine, const tomoloop_rows* rows, void* slot) {
  return acting(__func__, engine, [&](EmbeddedEngine& own) {
    const Outcome outcome = own.commit(fits(rows) ? rows : nullptr, slot);
    return fits(rows) ? outcome : kWrongSize;
  });
}

tomoloop_result tomoloop_give_back(tomoloop_engine* engine, void* slot) {
  return acting(__func__, engine, [&](EmbeddedEngine& own) { return own.commit(nullptr, slot); });
}

tomoloop_result tomoloop_end(tomoloop_engine* engine) {
  return acting(__func__, engine, [](EmbeddedEngine& own) { return own.close(tomoloop::ScanEnding::end); });
}

tomoloop_result tomoloop_abort(tomoloop_engine* engine) {
  return acting(__func__, engine, [](EmbeddedEngine& own) { return own.close(tomoloop::ScanEnding::abort); });
}

tomoloop_result tomoloop_wait(tomoloop_engine* engine, double timeout_s) {
  return acting(__func__, engine, [&](const EmbeddedEngine& own) { return own.wait(timeout_s); });
}

tomoloop_result tomoloop_get_layout(const tomoloop_engine* engine, tomoloop_layout* layout) {
  return reading(__func__, engine, [&](const EmbeddedEngine& own) { return tomoloop::fill(layout, own.layout()); });
}

tomoloop_result tomoloop_get_status(const tomoloop_engine* engine, tomoloop_status* status) {
  return reading(__func__, engine, [&](const EmbeddedEngine& own) { return tomoloop::fill(status, own.status()); });
}
