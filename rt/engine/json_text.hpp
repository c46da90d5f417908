#pragma once

#include <nlohmann/json.hpp>
#include <string>
#include <string_view>

namespace tomoloop {

/// The JSON as one line. Bytes that are not UTF-8, as in some file names, are replaced.
template <class Json = nlohmann::ordered_json>
std::string one_line(const Json& json) {
  return json.dump(-1, ' ', false, Json::error_handler_t::replace);
}

/// Parses text that others wrote. What lies more than `levels` deep is left out, and text that is not JSON gives null.
template <class Json>
Json parse_shallow(std::string_view text, int levels) {
  const auto shallow = [&](int depth, typename Json::parse_event_t, const Json&) { return depth < levels; };
  const Json json = Json::parse(text, shallow, false);
  return json.is_discarded() ? Json() : json;
}

}  // namespace tomoloop
