#include <algorithm>
#include <cstring>

#include "config/toml_reader.hpp"
#include "rt/library/embedded_engine.hpp"

// The calls of tomoloop.h.

namespace tomoloop {
namespace {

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
Outcome fill(Struct* tagged, Struct value) {
  if (!fits(tagged)) return kWrongSize;
  value.size = tagged->size;
  std::memcpy(tagged, &value, value.size);
  return {};
}

Outcome create(const tomoloop_options* given, tomoloop_engine** engine) {
  if (engine == nullptr) return {TOMOLOOP_BAD_ARGUMENT, "the place for the engine is null"};
  *engine = nullptr;
  tomoloop_options options = {};
  if (const Outcome taken = take_options(given, options); taken.result != TOMOLOOP_OK) return taken;
  if ((options.scanner_file == nullptr) == (options.scanner_text == nullptr))
    return {TOMOLOOP_BAD_ARGUMENT, "give either scanner_file or scanner_text"};
  on_neutral_ground([&] { *engine = reinterpret_cast<tomoloop_engine*>(new EmbeddedEngine(options)); });
  return {};
}

Command configuring(std::span<const char* const> settings, bool reset) {
  Command command{.name = Command::Name::configure, .reset = reset};
  for (const std::string_view setting : settings) {
    const auto [key, value] = split_assignment(setting, "configure");
    const bool is_quoted = value.size() > 1 && value.starts_with('"') && value.ends_with('"');
    command.settings.emplace_back(key, std::string(is_quoted ? value.substr(1, value.size() - 2) : value));
  }
  return command;
}

}  // namespace
}  // namespace tomoloop

using tomoloop::acting;
using tomoloop::Command;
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

tomoloop_result tomoloop_pose(tomoloop_engine* engine, int64_t frame, const double pose[12]) {
  return acting(__func__, engine, [&](EmbeddedEngine& own) {
    if (pose == nullptr || frame < 0) return Outcome{TOMOLOOP_BAD_ARGUMENT, "the pose is null, or frame is negative"};
    return own.pose(frame, std::as_bytes(std::span(pose, tomoloop::kPoseNumbers)));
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
  return acting(__func__, engine, [&](EmbeddedEngine& own) { return own.wait(timeout_s); });
}

tomoloop_result tomoloop_label(tomoloop_engine* engine, double z_mm, const char* label) {
  if (engine == nullptr || label == nullptr)
    return tomoloop::conclude(__func__, {TOMOLOOP_BAD_ARGUMENT, "the engine or the label is null"});
  const auto give = [&] {
    reinterpret_cast<EmbeddedEngine*>(engine)->label(z_mm, label);
    return Outcome();
  };
  return tomoloop::guarded(__func__, give, TOMOLOOP_BAD_ARGUMENT);
}

tomoloop_result tomoloop_configure(tomoloop_engine* engine, const char* const* settings, size_t count, int32_t reset) {
  return acting(__func__, engine, [&](EmbeddedEngine& own) {
    if (tomoloop::has_null(settings, count)) return Outcome{TOMOLOOP_BAD_ARGUMENT, "a setting is null"};
    return own.reconfigure(tomoloop::configuring({settings, count}, reset != 0));
  });
}

tomoloop_result tomoloop_reload_calibration(tomoloop_engine* engine) {
  return acting(__func__, engine,
                [](EmbeddedEngine& own) { return own.reconfigure({Command::Name::reload_calibration}); });
}

tomoloop_result tomoloop_set_output(tomoloop_engine* engine, const char* name) {
  return acting(__func__, engine, [&](EmbeddedEngine& own) {
    if (name == nullptr) return Outcome{TOMOLOOP_BAD_ARGUMENT, "the name is null"};
    return own.reconfigure({.name = Command::Name::configure, .output = name});
  });
}

tomoloop_result tomoloop_get_layout(const tomoloop_engine* engine, tomoloop_layout* layout) {
  return reading(__func__, engine, [&](const EmbeddedEngine& own) { return tomoloop::fill(layout, own.layout()); });
}

tomoloop_result tomoloop_get_status(const tomoloop_engine* engine, tomoloop_status* status) {
  return reading(__func__, engine, [&](const EmbeddedEngine& own) { return tomoloop::fill(status, own.status()); });
}
