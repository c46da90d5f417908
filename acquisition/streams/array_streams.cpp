// Streams of a JSON header and plain pixels: areaDetector's and PSI's array-1.0, and recastx's.

#include <algorithm>

#include "acquisition/streams/unpacker.hpp"

namespace tomoloop {
namespace {

bool has_word(std::string_view text, std::string_view lower_word) {
  const auto same = [](char c, char lower) { return (c >= 'A' && c <= 'Z' ? c + ('a' - 'A') : c) == lower; };
  return std::search(text.begin(), text.end(), lower_word.begin(), lower_word.end(), same) != text.end();
}

/// By its code, or by a word as in "DarkField" and "/exchange/data_white".
std::optional<FrameKind> kind_of(const JsonView& value, const StreamRules& rules) {
  const std::optional<int64_t> code = value.integer();
  const std::string_view text = value.text();
  if (code == rules.dark_code || has_word(text, "dark")) return FrameKind::dark;
  if (code == rules.flat_code || has_word(text, "flat") || has_word(text, "white")) return FrameKind::flat;
  if (code == rules.projection_code || has_word(text, "proj") || has_word(text, "data")) return FrameKind::projection;
  return std::nullopt;
}

class ArrayDecoder final : public StreamDecoder {
 public:
  ArrayDecoder(const Scanner& scanner, bool recastx)
      : rules_(scanner.stream), recastx_(recastx), unpacker_(scanner.detector) {
    if (recastx && rules_.kind_attribute.empty()) rules_.kind_attribute = "scan_index";
  }

  Rejection decode(std::span<const Bytes> parts, StreamMessage& message) noexcept override {
    const JsonView header(parts[0]);
    const JsonView htype = header["htype"];
    const std::string_view family = (htype.is_list() ? htype.at(0) : htype).text();
    const JsonView attributes = header[recastx_ ? "image_attributes" : "ndattr"];
    const bool known = recastx_ ? static_cast<bool>(attributes) : family == "array-1.0" || family == "chunk-1.0";
    const std::optional<int64_t> number = header["frame"].integer();
    if (!known || !number || parts.size() < 2) return Rejection::protocol;
    if (!header["encoding"].text().empty() || !header["cmpr"].text().empty()) return Rejection::encoding;
    message.number = *number;
    if (!read_attributes(header, attributes, message)) return Rejection::kind_attribute;

    const std::string_view type = recastx_ ? "uint16" : header["type"].text();
    PackedFrame frame{.sample = find_sample(type == "float" ? "float32" : type),
                      .big_endian = header["endianness"].text() == "big" || header["endianess"].text() == "big",
                      .bytes = parts[1]};
    // Until its release 1.4, areaDetector wrote its htype as a list, and its shape columns first.
    const bool old = !recastx_ && (htype.is_list() || family == "chunk-1.0");
    frame.set_shape(header["shape"], rules_.shape_order == ShapeOrder::automatic
                                         ? old
                                         : rules_.shape_order == ShapeOrder::columns_first);
    return unpacker_.unpack(frame, message);
  }

 private:
  bool read_attributes(const JsonView& header, const JsonView& attributes, StreamMessage& message) const {
    const auto find = [&](const std::string& name) {
      const JsonView value = attributes[name];
      return value ? value : header[name];
    };
    const auto reading = [&](const std::string& name) {
      const double value = find(name).number().value_or(kNotTold);
      message.lacks_attribute = message.lacks_attribute || (!name.empty() && !std::isfinite(value));
      return std::isfinite(value) ? value : kNotTold;
    };
    message.pose = {reading(rules_.angle_attribute), reading(rules_.z_attribute)};
    message.monitor = static_cast<float>(reading(rules_.monitor_attribute));
    if (rules_.kind_attribute.empty()) return true;
    message.kind = kind_of(find(rules_.kind_attribute), rules_);
    return message.kind.has_value();
  }

  StreamRules rules_;
  bool recastx_;
  Unpacker unpacker_;
};

}  // namespace

std::unique_ptr<StreamDecoder> make_array_decoder(const Scanner& scanner) {
  return std::make_unique<ArrayDecoder>(scanner, false);
}

std::unique_ptr<StreamDecoder> make_recastx_decoder(const Scanner& scanner) {
  return std::make_unique<ArrayDecoder>(scanner, true);
}

}  // namespace tomoloop
