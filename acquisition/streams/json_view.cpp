#include "acquisition/streams/json_view.hpp"

#include <algorithm>

#include "config/number_text.hpp"

namespace tomoloop {
namespace {

constexpr std::string_view kBlanks = " \t\r\n";

/// Takes values off the front of a text. Each is returned whole, or empty after a fault.
class JsonCursor {
 public:
  JsonCursor(std::string_view text, bool by_hand) : rest_(text), by_hand_(by_hand) {}

  [[nodiscard]] bool at_end() const { return rest_.find_first_not_of({" \t\r\n\0", 5}) == std::string_view::npos; }

  bool take(char mark) {
    skip_blanks();
    if (!rest_.starts_with(mark)) return false;
    rest_.remove_prefix(1);
    return true;
  }

  std::string_view value(int depth = 0) {
    if (by_hand_ && is_raw_character()) return take_first(1);
    skip_blanks();
    if (rest_.starts_with('"')) return take_first(string_length());
    if (!rest_.starts_with('{') && !rest_.starts_with('[')) return take_first(rest_.find_first_of(",:]} \t\r\n"));
    const std::string_view start = rest_;
    const auto never = [](std::string_view /*key*/, std::string_view /*value*/) { return false; };
    if (depth == JsonView::kMaxDepth || !walk(never, depth + 1)) return {};
    return start.substr(0, start.size() - rest_.size());
  }

  /// Goes through an object or a list until `found` says so. False after a fault.
  template <class Found>
  bool walk(Found found, int depth = 1) {
    const bool object = take('{');
    if (!object && !take('[')) return false;
    const char closing = object ? '}' : ']';
    if (take(closing)) return true;
    do {
      std::string_view key;
      if (object) {
        skip_blanks();
        key = take_first(rest_.starts_with('"') ? string_length() : 0);
        if (key.empty() || !take(':')) return false;
      }
      const std::string_view item = value(depth);
      if (item.empty()) return false;
      if (found(object ? key.substr(1, key.size() - 2) : key, item)) return true;
    } while (take(','));
    return take(closing);
  }

 private:
  void skip_blanks() { rest_.remove_prefix(std::min(rest_.find_first_not_of(kBlanks), rest_.size())); }

  std::string_view take_first(size_t length) {
    if (length > rest_.size()) return {};
    const std::string_view taken = rest_.substr(0, length);
    rest_.remove_prefix(length);
    return taken;
  }

  /// True if the text from `at` on can follow a key or a value.
  [[nodiscard]] bool ends_item(size_t at) const {
    at = rest_.find_first_not_of(kBlanks, at);
    if (at >= rest_.size() || rest_[at] == ':' || rest_[at] == ']') return true;
    const size_t next = rest_.find_first_not_of(kBlanks, at + 1);
    const char after = next < rest_.size() ? rest_[next] : '}';
    return rest_[at] == ',' ? after == '"' : rest_[at] == '}' && (after == '}' || after == ',' || after == '\0');
  }

  [[nodiscard]] bool is_raw_character() const {
    return rest_.size() > 2 && (rest_[1] == ',' || rest_[1] == '}') && !rest_.starts_with("{}") && ends_item(1);
  }

  [[nodiscard]] size_t string_length() const {
    for (size_t at = 1; at < rest_.size(); at += rest_[at] == '\\' && !by_hand_ ? 2 : 1) {
      if (rest_[at] == '"' && (!by_hand_ || ends_item(at + 1))) return at + 1;
    }
    return 0;
  }

  std::string_view rest_;
  bool by_hand_;
};

}  // namespace

JsonView::JsonView(Bytes object) noexcept {
  if (object.size() > kMaxBytes) return;
  for (const bool by_hand : {false, true}) {
    JsonCursor cursor({reinterpret_cast<const char*>(object.data()), object.size()}, by_hand);
    if (const std::string_view whole = cursor.value(); whole.starts_with('{') && cursor.at_end()) {
      *this = {whole, by_hand};
      return;
    }
  }
}

JsonView JsonView::operator[](std::string_view key) const noexcept {
  JsonView found;
  if (key.empty()) return found;
  JsonCursor(text_, by_hand_).walk([&](std::string_view name, std::string_view value) {
    if (name == key) found = {value, by_hand_};
    return name == key;
  });
  return found;
}

JsonView JsonView::at(size_t index) const noexcept {
  JsonView found;
  if (!is_list()) return found;
  JsonCursor(text_, by_hand_).walk([&](std::string_view /*name*/, std::string_view value) {
    if (index-- == 0) found = {value, by_hand_};
    return static_cast<bool>(found);
  });
  return found;
}

std::string_view JsonView::text() const noexcept {
  return text_.size() >= 2 && text_.front() == '"' ? text_.substr(1, text_.size() - 2) : std::string_view();
}

std::optional<double> JsonView::number() const noexcept {
  if (text_.size() == 1 && (text_[0] < '0' || text_[0] > '9')) return static_cast<unsigned char>(text_[0]);
  return parse_number(text_.starts_with('"') ? text() : text_);
}

std::optional<int64_t> JsonView::integer() const noexcept {
  if (const auto exact = parse_number<int64_t>(text_)) return exact;
  const double value = number().value_or(0.5);
  return value == std::floor(value) && std::abs(value) < 1e18 ? std::optional(static_cast<int64_t>(value))
                                                              : std::nullopt;
}

}  // namespace tomoloop
