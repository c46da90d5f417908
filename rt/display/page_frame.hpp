#pragma once

#include <nlohmann/json.hpp>
#include <span>

namespace tomoloop {

/// Where an image's columns or rows lie.
struct ImageAxis {
  std::string_view name;
  int64_t count = 0;
  double first = 0;
  double step = 1;
};

/// One message to the page: the images' floats, a JSON header that places them, and the header's length as a u32.
/// It remembers what it has sent, so that an image that has not changed can be left out.
class PageFrame {
 public:
  using Key = std::array<int64_t, 4>;

  void clear();
  [[nodiscard]] bool has_images() const { return !header["images"].empty(); }
  [[nodiscard]] bool has_sent(const std::string& name, const Key& key) const;

  /// Room for an image as [row][column], until the next call. `key` stands for its content, and `facts` go with it.
  std::span<float> add(const std::string& name, const Key& key, const ImageAxis& columns, const ImageAxis& rows,
                       nlohmann::json facts);

  /// Has the page drop an image.
  void remove(const std::string& name);

  /// The finished message. It is valid until `clear`.
  std::span<const std::byte> finish();

  nlohmann::json header;

 private:
  std::vector<float> floats_;
  std::map<std::string, Key> sent_;
};

}  // namespace tomoloop
