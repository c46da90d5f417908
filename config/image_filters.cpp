#include "config/image_filters.hpp"

#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <sstream>

#include "config/keys.hpp"

#include "config/number_text.hpp"

namespace tomoloop {
namespace {

constexpr std::array<std::string_view, 5> kFilterKinds = {"box", "gaussian", "median", "bilateral", "mask"};
constexpr std::array<std::string_view, 3> kFilterWays = {"both", "rows", "columns"};
constexpr size_t kMaxFilters = 16;

/// Takes the "name=value" words of one filter, each once.
class FilterWords {
 public:
  FilterWords(const Settings& settings, std::string_view key, std::istream& words, std::string kind)
      : settings_(settings), key_(key), kind_(std::move(kind)) {
    for (std::string word; words >> word;) {
      const size_t equals = word.find('=');
      if (equals == std::string::npos) refuse(fmt::format("`{}`. Write name=value, and ; between filters.", word));
      values_[plain_spelling(word.substr(0, equals))] = word.substr(equals + 1);
    }
  }

  std::string take(const std::string& name) {
    const auto entry = values_.extract(plain_spelling(name));
    return entry.empty() ? "" : entry.mapped();
  }

  /// A `fallback` of NaN makes it required.
  double number(const std::string& name, double fallback, double minimum, double maximum, bool whole = false) {
    const std::string text = take(name);
    if (text.empty() && !std::isnan(fallback)) return fallback;
    const double value = parse_number(text).value_or(NAN);
    if (!(value >= minimum && value <= maximum) || (whole && value != std::floor(value)))
      refuse(fmt::format("{}={}. It takes a {}number from {:g} to {:g}.", name, text, whole ? "whole " : "", minimum,
                         maximum));
    return value;
  }

  void finish() const {
    if (!values_.empty()) refuse(fmt::format("{}, which is none of its settings.", values_.begin()->first));
  }

  [[noreturn]] void refuse(const std::string& complaint) const {
    settings_.refuse(key_, fmt::format("has a {} filter with {}", kind_, complaint));
  }

 private:
  const Settings& settings_;
  std::string_view key_;
  std::string kind_;
  std::map<std::string, std::string> values_;
};

ImageFilter read_filter(FilterKind kind, FilterWords& words) {
  ImageFilter filter{kind};
  if (kind == FilterKind::mask) {
    filter.radius_mm = static_cast<float>(words.number("radius_mm", 1e9, 0, 1e9));
    filter.air = static_cast<float>(words.number("air", -1e9, -1e9, 1e9));
  } else {
    filter.radius = static_cast<int>(words.number("radius", NAN, 1, ImageFilter::kMaxRadius, true));
    filter.repeats = static_cast<int>(words.number("repeats", 1, 1, 100, true));
    const std::string along = plain_spelling(words.take("along"));
    const auto* way = along.empty() ? kFilterWays.begin() : std::ranges::find(kFilterWays, along);
    if (way == kFilterWays.end())
      words.refuse(fmt::format("along={}. Choose from: {}.", along, fmt::join(kFilterWays, ", ")));
    filter.along = static_cast<Along>(way - kFilterWays.begin());
    if (kind == FilterKind::gaussian || kind == FilterKind::bilateral)
      filter.sigma = static_cast<float>(words.number("sigma", filter.radius / 3.0, 0.1, 1000));
    if (kind == FilterKind::bilateral) filter.range = static_cast<float>(words.number("range", NAN, 1e-9, 1e9));
  }
  words.finish();
  return filter;
}

}  // namespace

std::vector<ImageFilter> read_image_filters(const Settings& settings, std::string_view key, bool of_slices) {
  const auto kinds = std::span(kFilterKinds).first(kFilterKinds.size() - (of_slices ? 0 : 1));
  std::vector<ImageFilter> filters;
  std::istringstream text(settings.get(key, std::string()));
  for (std::string part; std::getline(text, part, ';');) {
    std::istringstream words(part);
    std::string name;
    if (!(words >> name)) continue;
    const auto kind = std::ranges::find(kinds, plain_spelling(name));
    if (kind == kinds.end())
      settings.refuse(key, fmt::format("has \"{}\". Choose from: {}.", name, fmt::join(kinds, ", ")));
    if (filters.size() == kMaxFilters) settings.refuse(key, fmt::format("has over {} filters.", kMaxFilters));
    FilterWords values(settings, key, words, std::string(*kind));
    filters.push_back(read_filter(static_cast<FilterKind>(kind - kinds.begin()), values));
  }
  return filters;
}

std::string to_text(const std::vector<ImageFilter>& filters) {
  std::vector<std::string> parts;
  for (const ImageFilter& filter : filters) {
    std::string& part = parts.emplace_back(kFilterKinds[static_cast<size_t>(filter.kind)]);
    if (filter.kind == FilterKind::mask) {
      part += fmt::format(" radius_mm={} air={}", filter.radius_mm, filter.air);
      continue;
    }
    part += fmt::format(" radius={} repeats={} along={}", filter.radius, filter.repeats,
                        kFilterWays[static_cast<size_t>(filter.along)]);
    if (filter.sigma > 0) part += fmt::format(" sigma={}", filter.sigma);
    if (filter.range > 0) part += fmt::format(" range={}", filter.range);
  }
  return fmt::format("{}", fmt::join(parts, "; "));
}

}  // namespace tomoloop
