#include "acquisition/volumes/tiff_writer.hpp"

#include <tiff.h>

#include <array>

#include "acquisition/formats/tiff_file.hpp"

namespace tomoloop {
namespace {

constexpr uint64_t kTiffHeaderBytes = 16;  // room for a classic or a BigTIFF header

/// The first `size` bytes of a number, little-endian.
std::string little(uint64_t number, size_t size) { return {reinterpret_cast<const char*>(&number), size}; }

struct TiffField {
  uint16_t tag;
  TIFFDataType type;
  uint64_t count;
  std::string bytes;
};

TiffField short_field(uint16_t tag, uint64_t value) { return {tag, TIFF_SHORT, 1, little(value, 2)}; }
TiffField long_field(uint16_t tag, uint64_t value) { return {tag, TIFF_LONG, 1, little(value, 4)}; }

/// Pixels in a millimetre.
TiffField resolution_field(uint16_t tag, double pixel_mm) {
  const double scale = 2e9 / std::max(1.0, pixel_mm);
  return {tag, TIFF_RATIONAL, 1, little(std::llround(scale), 4) + little(std::llround(scale * pixel_mm), 4)};
}

/// A directory that lies at `offset`, with its longer values after it. `word` is the size of an offset.
std::string directory(const std::vector<TiffField>& fields, uint64_t offset, size_t word, bool last) {
  std::string table = little(fields.size(), word == 8 ? 8 : 2);
  const uint64_t values_at = offset + table.size() + fields.size() * (4 + 2 * word) + word;
  std::string values;
  for (const TiffField& field : fields) {
    table += little(field.tag, 2) + little(field.type, 2) + little(field.count, word);
    if (field.bytes.size() <= word) {
      table += field.bytes + std::string(word - field.bytes.size(), '\0');
    } else {
      table += little(values_at + values.size(), word);
      values += field.bytes + std::string(field.bytes.size() % 2, '\0');
    }
  }
  return table + little(last ? 0 : values_at + values.size(), word) + values;
}

void add_imagej_info(const std::string& info, std::vector<TiffField>& fields) {
  std::string metadata = "JIJIofni" + little(1, 4);
  const std::string sizes = little(metadata.size(), 4) + little(2 * info.size(), 4);
  for (const unsigned char c : info) metadata += little(c, 2);
  fields.push_back({kImageJMetadataTag - 1, TIFF_LONG, 2, sizes});
  fields.push_back({kImageJMetadataTag, TIFF_BYTE, metadata.size(), metadata});
}

}  // namespace

TiffWriter::TiffWriter(const std::string& path, int columns, int rows) : columns_(columns), rows_(rows), file_(path) {
  file_.write(std::array<char, kTiffHeaderBytes>());
}

void TiffWriter::append(const float* pixels) {
  file_.write(std::span(pixels, size_t{columns_} * rows_));
  ++pages_;
}

void TiffWriter::close(const Labels& labels) {
  constexpr uint64_t kMaxDirectoryBytes = 256;
  const uint64_t page_bytes = sizeof(float) * columns_ * rows_;
  const std::string description =
      fmt::format("ImageJ=1.11a\nimages={0}\nslices={0}\n{1}", pages_, labels.properties) + '\0';
  const uint64_t first_directory = kTiffHeaderBytes + pages_ * page_bytes;
  const bool big =
      first_directory + (pages_ + 1) * kMaxDirectoryBytes + description.size() + 2 * labels.info.size() > UINT32_MAX;
  const size_t word = big ? 8 : 4;
  const auto offset_field = [&](uint16_t tag, uint64_t value) {
    return TiffField{tag, big ? TIFF_LONG8 : TIFF_LONG, 1, little(value, word)};
  };
  for (uint64_t page = 0, offset = first_directory; page < pages_; ++page) {
    std::vector<TiffField> fields = {long_field(TIFFTAG_IMAGEWIDTH, columns_), long_field(TIFFTAG_IMAGELENGTH, rows_),
                                     short_field(TIFFTAG_BITSPERSAMPLE, 32),
                                     short_field(TIFFTAG_COMPRESSION, COMPRESSION_NONE),
                                     short_field(TIFFTAG_PHOTOMETRIC, PHOTOMETRIC_MINISBLACK)};
    if (page == 0) fields.push_back({TIFFTAG_IMAGEDESCRIPTION, TIFF_ASCII, description.size(), description});
    fields.insert(fields.end(), {offset_field(TIFFTAG_STRIPOFFSETS, kTiffHeaderBytes + page * page_bytes),
                                 short_field(TIFFTAG_SAMPLESPERPIXEL, 1), long_field(TIFFTAG_ROWSPERSTRIP, rows_),
                                 offset_field(TIFFTAG_STRIPBYTECOUNTS, page_bytes)});
    if (labels.pixel_mm > 0) {
      fields.insert(fields.end(), {resolution_field(TIFFTAG_XRESOLUTION, labels.pixel_mm),
                                   resolution_field(TIFFTAG_YRESOLUTION, labels.pixel_mm),
                                   short_field(TIFFTAG_RESOLUTIONUNIT, RESUNIT_NONE)});
    }
    fields.push_back(short_field(TIFFTAG_SAMPLEFORMAT, SAMPLEFORMAT_IEEEFP));
    if (page == 0 && !labels.info.empty()) add_imagej_info(labels.info, fields);
    const std::string bytes = directory(fields, offset, word, page + 1 == pages_);
    file_.write(bytes);
    offset += bytes.size();
  }
  file_.rewind();
  file_.write("II" + (big ? little(TIFF_VERSION_BIG, 2) + little(word, 4) : little(TIFF_VERSION_CLASSIC, 2)) +
              little(first_directory, word));
  file_.close();
}

}  // namespace tomoloop
