#pragma once

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <cstring>

#include "config/input_error.hpp"
#include "rt/include/tomoloop/lab.h"

// What all calls of the C ABI share: pointers and sizes are checked here, and exceptions end here.

namespace tomoloop {

/// What a call of the C ABI comes to. Its text is static, so that refusing rows does not allocate.
struct Outcome {
  tomoloop_result result = TOMOLOOP_OK;
  std::string_view cause = {};
};

inline thread_local std::array<char, 1024> last_error = {};

constexpr Outcome kWrongSize = {
    TOMOLOOP_BAD_ARGUMENT,
    "a struct is null, or its size is not set to its sizeof in this or an earlier version's header"};

inline tomoloop_result conclude(std::string_view function, const Outcome& outcome) noexcept {
  if (outcome.result == TOMOLOOP_OK) return TOMOLOOP_OK;
  *fmt::format_to_n(last_error.data(), last_error.size() - 1, "{}: {}{}", function, outcome.cause,
                    outcome.cause.ends_with('.') ? "" : ".")
       .out = '\0';
  return outcome.result;
}

template <class Call>
tomoloop_result guarded(std::string_view function, Call call,
                        tomoloop_result bad_input = TOMOLOOP_BAD_SCANNER) noexcept {
  try {
    return conclude(function, call());
  } catch (const InputError& error) {
    return conclude(function, {bad_input, error.what()});
  } catch (const std::bad_alloc&) {
    return conclude(function, {TOMOLOOP_BAD_SCANNER, "not enough memory for this scanner"});
  } catch (const std::exception& error) {
    return conclude(function, {TOMOLOOP_FAILED, error.what()});
  }
}

/// The size of a struct in the first version of the header.
template <class Struct>
constexpr size_t kFirstSize = sizeof(Struct);
template <>
inline constexpr size_t kFirstSize<tomoloop_options> = offsetof(tomoloop_options, on_object);
template <>
inline constexpr size_t kFirstSize<tomoloop_layout> = offsetof(tomoloop_layout, page_url);
template <>
inline constexpr size_t kFirstSize<tomoloop_status> = offsetof(tomoloop_status, objects);
template <>
inline constexpr size_t kFirstSize<tomoloop_job> = offsetof(tomoloop_job, poses);

template <class Struct>
bool fits(const Struct* tagged) {
  constexpr std::array kSizes = {kFirstSize<Struct>, sizeof(Struct)};
  return tagged != nullptr && std::ranges::count(kSizes, tagged->size) > 0;
}

inline bool has_null(const char* const* texts, size_t count) {
  return count > 0 && (texts == nullptr || std::count(texts, texts + count, nullptr) > 0);
}

/// Copies the options of this or an earlier version.
inline Outcome take_options(const tomoloop_options* given, tomoloop_options& options) {
  if (!fits(given)) return kWrongSize;
  std::memcpy(&options, given, given->size);
  return has_null(options.overrides, options.override_count) ? Outcome{TOMOLOOP_BAD_ARGUMENT, "an override is null"}
                                                             : Outcome();
}

}  // namespace tomoloop
