#include "acquisition/tiff_file.hpp"

#include <fmt/format.h>
#include <tiffio.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <system_error>

#include "config/input_error.hpp"

namespace tomoloop {
namespace {

thread_local std::array<char, 256> last_error;

TiffHandle open_handle(const std::string& path, const char* mode) {
  [[maybe_unused]] static const bool handlers_set = [] {
    TIFFSetWarningHandler(nullptr);
    TIFFSetErrorHandler([](const char* /*module*/, const char* format, va_list arguments) {
      std::vsnprintf(last_error.data(), last_error.size(), format, arguments);
    });
    return true;
  }();
  last_error[0] = '\0';
  return {TIFFOpen(path.c_str(), mode), TIFFClose};
}

template <class T>
T field(TIFF* file, uint32_t tag, T fallback = 0) {
  TIFFGetFieldDefaulted(file, tag, &fallback);
  return fallback;
}

using Convert = void (*)(const std::byte* from, size_t count, std::byte* to);

template <class From, class To>
void convert(const std::byte* from, size_t count, std::byte* to) {
  std::copy_n(reinterpret_cast<const From*>(from), count, reinterpret_cast<To*>(to));
}

struct Sample {
  int format;
  int bits;
  PixelType type;
  Convert convert;
};

constexpr std::array kSamples = {
    Sample{SAMPLEFORMAT_UINT, 8, PixelType::u8, convert<uint8_t, uint8_t>},
    Sample{SAMPLEFORMAT_UINT, 16, PixelType::u16, convert<uint16_t, uint16_t>},
    Sample{SAMPLEFORMAT_UINT, 32, PixelType::u32, convert<uint32_t, uint32_t>},
    Sample{SAMPLEFORMAT_INT, 8, PixelType::f32, convert<int8_t, float>},
    Sample{SAMPLEFORMAT_INT, 16, PixelType::f32, convert<int16_t, float>},
    Sample{SAMPLEFORMAT_INT, 32, PixelType::f32, convert<int32_t, float>},
    Sample{SAMPLEFORMAT_IEEEFP, 32, PixelType::f32, convert<float, float>},
    Sample{SAMPLEFORMAT_IEEEFP, 64, PixelType::f32, convert<double, float>},
};

class TiffFile final : public ImageFile {
 public:
  explicit TiffFile(const std::string& path) : path_(path), file_(open_handle(path, "rm")) {
    if (!file_) fail(last_error.data());
    shape_ = page_shape();
    do {
      if ((field<uint32_t>(file_.get(), TIFFTAG_SUBFILETYPE) & FILETYPE_REDUCEDIMAGE) != 0) continue;  // a thumbnail
      if (page_shape() != shape_)
        fail(fmt::format("page {} differs in size or type from the first", offsets_.size() + 1));
      require_whole_page();
      offsets_.push_back(TIFFCurrentDirOffset(file_.get()));
    } while (TIFFReadDirectory(file_.get()) != 0);
    if (last_error[0] != '\0') fail(last_error.data());
  }

  [[nodiscard]] ImageShape shape() const override { return shape_; }
  [[nodiscard]] int64_t pages() const override { return std::ssize(offsets_); }

  /// A strip is read as a tile that is as wide as the image.
  void read(int64_t page, std::byte* pixels) override {
    TIFF* file = file_.get();
    if (TIFFSetSubDirectory(file, offsets_.at(page)) == 0) fail(last_error.data());
    const Sample& sample = page_sample();
    const bool tiled = TIFFIsTiled(file) != 0;
    const int64_t width = tiled ? field<uint32_t>(file, TIFFTAG_TILEWIDTH) : shape_.columns;
    const int64_t height = field<uint32_t>(file, tiled ? TIFFTAG_TILELENGTH : TIFFTAG_ROWSPERSTRIP);
    const tmsize_t size = tiled ? TIFFTileSize(file) : TIFFStripSize(file);
    if (width == 0 || height == 0 || size <= 0 || size > tmsize_t{1} << 31)
      fail("its strips or tiles have no sane size");
    std::vector<std::byte> block(size);
    uint32_t n = 0;
    for (int64_t y = 0; y < shape_.rows; y += height) {
      for (int64_t x = 0; x < shape_.columns; x += width, ++n) {
        if ((tiled ? TIFFReadEncodedTile : TIFFReadEncodedStrip)(file, n, block.data(), size) < 0)
          fail(last_error.data());
        for (int64_t row = 0; row < std::min(height, shape_.rows - y); ++row) {
          sample.convert(&block[row * width * sample.bits / 8], std::min(width, shape_.columns - x),
                         pixels + ((y + row) * shape_.columns + x) * pixel_bytes(sample.type));
        }
      }
    }
  }

 private:
  [[noreturn]] void fail(std::string_view cause) const {
    throw InputError(fmt::format("{}: cannot read it as a TIFF: {}.", path_, cause));
  }

  [[nodiscard]] const Sample& page_sample() const {
    if (field<uint16_t>(file_.get(), TIFFTAG_SAMPLESPERPIXEL) != 1)
      fail("it is in colour, and a detector's frames are grey");
    const int bits = field<uint16_t>(file_.get(), TIFFTAG_BITSPERSAMPLE);
    const int format = field<uint16_t>(file_.get(), TIFFTAG_SAMPLEFORMAT);
    for (const Sample& sample : kSamples) {
      if (sample.bits == bits && sample.format == format) return sample;
    }
    fail(fmt::format("its {}-bit samples are not 8, 16 or 32-bit integers, or 32 or 64-bit floats", bits));
  }

  [[nodiscard]] ImageShape page_shape() const {
    return {field<uint32_t>(file_.get(), TIFFTAG_IMAGEWIDTH), field<uint32_t>(file_.get(), TIFFTAG_IMAGELENGTH),
            page_sample().type};
  }

  void require_whole_page() const {
    TIFF* file = file_.get();
    const uint32_t last = (TIFFIsTiled(file) != 0 ? TIFFNumberOfTiles(file) : TIFFNumberOfStrips(file)) - 1;
    const uint64_t end = TIFFGetStrileOffset(file, last) + TIFFGetStrileByteCount(file, last);
    if (end > TIFFGetSizeProc(file)(TIFFClientdata(file))) fail("the file is cut short");
  }

  std::string path_;
  TiffHandle file_;
  ImageShape shape_;
  std::vector<uint64_t> offsets_;
};

bool needs_big_tiff(int columns, int rows, int64_t pages) {
  constexpr double kPageOverhead = 512;
  return pages == 0 || static_cast<double>(pages) * (4.0 * columns * rows + kPageOverhead) > 4.29e9;
}

[[noreturn]] void fail_to_write(const std::string& path) {
  const std::string cause = errno != 0 ? std::generic_category().message(errno) : last_error.data();
  throw std::runtime_error(fmt::format("{}: cannot write it: {}.", path, cause));
}

}  // namespace

std::unique_ptr<ImageFile> open_tiff(const std::string& path) { return std::make_unique<TiffFile>(path); }

TiffWriter::TiffWriter(const std::string& path, int columns, int rows, int64_t pages)
    : path_(path),
      columns_(columns),
      rows_(rows),
      file_(open_handle(path, needs_big_tiff(columns, rows, pages) ? "w8" : "w")) {
  if (!file_) fail_to_write(path_);
}

void TiffWriter::append(const float* pixels) {
  TIFF* file = file_.get();
  TIFFSetField(file, TIFFTAG_IMAGEWIDTH, columns_);
  TIFFSetField(file, TIFFTAG_IMAGELENGTH, rows_);
  TIFFSetField(file, TIFFTAG_ROWSPERSTRIP, rows_);
  TIFFSetField(file, TIFFTAG_BITSPERSAMPLE, 32);
  TIFFSetField(file, TIFFTAG_SAMPLESPERPIXEL, 1);
  TIFFSetField(file, TIFFTAG_SAMPLEFORMAT, SAMPLEFORMAT_IEEEFP);
  TIFFSetField(file, TIFFTAG_PHOTOMETRIC, PHOTOMETRIC_MINISBLACK);
  TIFFSetField(file, TIFFTAG_PLANARCONFIG, PLANARCONFIG_CONTIG);
  const auto size = static_cast<tmsize_t>(sizeof(float) * columns_ * rows_);
  errno = 0;
  // libtiff only reads a raw strip, whatever its signature says.
  if (TIFFWriteRawStrip(file, 0, const_cast<float*>(pixels), size) != size || TIFFWriteDirectory(file) == 0) {
    fail_to_write(path_);
  }
}

}  // namespace tomoloop
