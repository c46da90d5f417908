#include "rt/display/page_frame.hpp"
#include "rt/engine/json_text.hpp"

#include <cstring>

namespace tomoloop {

void PageFrame::clear() {
  floats_.clear();
  header = {{"images", nlohmann::json::object()}};
}

bool PageFrame::has_sent(const std::string& name, const Key& key) const {
  const auto found = sent_.find(name);
  return found != sent_.end() && found->second == key;
}

std::span<float> PageFrame::add(const std::string& name, const Key& key, const ImageAxis& columns,
                                const ImageAxis& rows, nlohmann::json facts) {
  sent_[name] = key;
  const size_t offset = floats_.size();
  facts["offset"] = offset;
  for (const auto& [side, axis] : {std::pair{"columns", columns}, {"rows", rows}})
    facts[side] = {{"name", axis.name}, {"count", axis.count}, {"first", axis.first}, {"step", axis.step}};
  header["images"][name] = std::move(facts);
  floats_.resize(offset + columns.count * rows.count);
  return std::span(floats_).subspan(offset);
}

void PageFrame::remove(const std::string& name) {
  if (sent_.erase(name) > 0) header["images"][name] = nullptr;
}

std::span<const std::byte> PageFrame::finish() {
  std::string text = one_line(header);
  text.resize((text.size() + 3) / 4 * 4, ' ');
  const auto length = static_cast<uint32_t>(text.size());
  const size_t offset = floats_.size();
  floats_.resize(offset + length / 4 + 1);
  std::memcpy(&floats_[offset], text.data(), length);
  std::memcpy(&floats_.back(), &length, sizeof length);
  return std::as_bytes(std::span(floats_));
}

}  // namespace tomoloop
