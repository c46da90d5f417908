#include "tests/fuzz/targets.hpp"

#include <fmt/format.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <cstring>
#include <utility>

#include "acquisition/formats/image_series.hpp"
#include "acquisition/network/curve_keys.hpp"
#include "acquisition/recording/reader.hpp"
#include "acquisition/vendors/vendor_header.hpp"
#include "acquisition/volumes/volume_formats.hpp"
#include "config/input_error.hpp"
#include "config/keys.hpp"
#include "config/resolve.hpp"
#include "config/text_file.hpp"
#include "config/toml_reader.hpp"
#include "config/toml_writer.hpp"
#include "rt/control/command.hpp"
#include "rt/display/access.hpp"

namespace tomoloop::test {
namespace {

void insist(bool holds) {
  if (!holds) std::abort();
}

template <class Parse>
void unless_refused(Parse parse) {
  try {
    parse();
  } catch (const InputError& error) {
    insist(error.what()[0] != '\0');
  }
}

/// Each piece has memory of its own, so that reading past its end is seen.
std::vector<std::vector<char>> pieces(std::string_view bytes, std::string_view between) {
  std::vector<std::vector<char>> all;
  for (size_t end = 0; end != std::string_view::npos;
       bytes.remove_prefix(std::min(end + between.size(), bytes.size()))) {
    end = bytes.find(between);
    all.emplace_back(bytes.begin(), bytes.begin() + std::min(end, bytes.size()));
  }
  return all;
}

std::string_view as_text(const std::vector<char>& piece) { return {piece.data(), piece.size()}; }

/// The path of a file with these bytes, until the next call.
std::string as_file(std::string_view bytes) {
  static const int file = memfd_create("fuzz", 0);
  insist(ftruncate(file, 0) == 0 && pwrite(file, bytes.data(), bytes.size(), 0) == std::ssize(bytes));
  return fmt::format("/proc/self/fd/{}", file);
}

/// Holds an assembler to its promises.
class Auditor final : public FrameSink {
 public:
  std::byte* take_slot(bool /*may_fail*/) noexcept override {
    insist(++slots_out_ <= Assembler::kSlots);
    return new (std::nothrow) std::byte[16 * kWidestPixelBytes];
  }
  void return_slot(std::byte* slot) noexcept override {
    --slots_out_;
    delete[] slot;
  }
  void begin_scan(uint32_t /*scan*/, bool /*resumes*/) noexcept override { last_view_ = -1; }
  void add_frame(const Frame& frame) noexcept override {
    if (frame.kind == FrameKind::projection) insist(std::exchange(last_view_, frame.index) < frame.index);
    insist(frame.pixels != nullptr);
    return_slot(frame.pixels);
  }
  void end_scan(const ScanCounts& counts) noexcept override {
    insist(slots_out_ == 0 && last_view_ < counts.views_expected);
    insist(counts.views_received + counts.views_incomplete <= counts.views_expected);
  }

 private:
  int slots_out_ = 0;
  int64_t last_view_ = -1;
};

/// Frames have 8 x 2 pixels. The first byte chooses among these.
const Scanner& stream_scanner(std::string_view bytes) {
  static const std::vector<Scanner> scanners = [] {
    std::vector<Scanner> all;
    for (const char* protocol : {"tomoloop", "array-1.0", "dectris-v1", "dectris-v2", "recastx"}) {
      for (const char* end : {"trajectory.views=12", "trajectory.feed_mm_per_turn=2"}) {
        std::vector<std::string> keys = {"detector.columns=8",
                                         "detector.rows=2",
                                         "trajectory.step_deg=15",
                                         "stream.flats=1",
                                         "stream.angle_attribute=omega",
                                         fmt::format("network.protocol={}", protocol),
                                         end};
        if (all.size() == 9) keys.emplace_back("trajectory.views=60");
        if (all.size() == 3) keys.emplace_back("stream.kind_attribute=kind");
        all.push_back(resolve(load_settings("", keys)));
      }
    }
    return all;
  }();
  return scanners[(bytes.empty() ? 0 : static_cast<unsigned char>(bytes[0])) % scanners.size()];
}

void fuzz_messages(std::string_view bytes) {
  const Scanner& scanner = stream_scanner(bytes);
  Auditor auditor;
  Assembler assembler(scanner, auditor);
  std::optional<Sequencer> sequencer;
  if (scanner.network.protocol != Protocol::tomoloop) sequencer.emplace(scanner, 0);
  for (const auto& message : pieces(bytes.substr(bytes.empty() ? 0 : 1), "<message>")) {
    const auto copies = pieces(as_text(message), "<part>");
    std::vector<Bytes> parts(copies.size());
    std::ranges::transform(copies, parts.begin(), [](const auto& copy) { return std::as_bytes(std::span(copy)); });
    if (sequencer) {
      sequencer->take(parts, assembler);
    } else {
      assembler.push(parts[0], parts.size() > 1 ? parts[1] : Bytes());
    }
  }
  assembler.close(ScanEnding::shutdown);
}

/// The override that a line stands for. Its first byte is a key's number, and the rest the value. For a key with
/// choices, a value of one byte is the choice's number.
std::string numbered_override(std::string_view line) {
  const Key& key = known_keys()[static_cast<unsigned char>(line[0]) % known_keys().size()];
  std::string_view value = line.substr(1);
  if (value.size() == 1 && !key.choices.empty())
    value = key.choices[static_cast<unsigned char>(value[0]) % key.choices.size()].name;
  return fmt::format("{}={}", key.name, value);
}

/// After a leading @, one byte picks a parallel, cone or helical scanner, and each line is a numbered override. That
/// reaches further than spelling keys by chance.
void fuzz_scanner(std::string_view bytes) {
  if (!bytes.starts_with('@') || bytes.size() < 2)
    return unless_refused([&] { insist(!to_toml(resolve(load_settings(as_file(bytes)))).empty()); });
  Settings settings =
      load_settings("", {"detector.columns=64", "detector.rows=8", "trajectory.step_deg=2", "trajectory.views=400"});
  const int scanner = static_cast<unsigned char>(bytes[1]) % 3;
  if (scanner >= 1) {
    for (const char* cone :
         {"geometry.beam=cone", "geometry.source_to_axis_mm=90", "geometry.source_to_detector_mm=150"})
      apply_override(settings, cone);
  }
  if (scanner == 2) apply_override(settings, "trajectory.feed_mm_per_turn=3");
  unless_refused([&] {
    for (const auto& line : pieces(bytes.substr(2), "\n")) {
      if (!line.empty()) apply_override(settings, numbered_override(as_text(line)));
    }
    insist(!to_toml(resolve(settings)).empty());
  });
}

void fuzz_requests(std::string_view bytes) {
  unless_refused([&] { parse_command(bytes); });
  unless_refused([&] { parse_keys(bytes, "keys"); });
  auto lines = pieces(bytes, "\n");
  lines.resize(4);
  const Credentials request = {as_text(lines[0]), as_text(lines[1]), as_text(lines[2]), as_text(lines[3])};
  constexpr const char* kToken = "0123456789abcdef";
  insist(Access(true, "").judge(request).status != 0 || !request.host.empty());
  insist(Access(false, kToken).judge(request).status != 0 || bytes.find(kToken) != std::string_view::npos);
}

void read_a_little(ImageFile& images) {
  const ImageShape shape = images.shape();
  if (shape.columns > 512 || shape.rows > 512) return;
  std::vector<std::byte> pixels(shape.columns * shape.rows * kWidestPixelBytes);
  for (int64_t page = 0; page < std::min<int64_t>(images.pages(), 3); ++page) images.read(page, pixels.data());
}

void fuzz_files(std::string_view bytes) {
  const std::string path = as_file(bytes);
  if (bytes.find("\x89HDF") != std::string_view::npos) return;  // libhdf5 parses those
  unless_refused([&] {
    if (const std::optional<StoredVolume> volume = open_volume(path)) read_a_little(*volume->slices);
  });
  unless_refused([&] { read_a_little(*open_image_series(path)); });
}

/// Mends most checksums, or nothing behind them would be reached.
std::string resealed(std::string bytes) {
  RecordHead head;
  for (size_t at = kRecordingMagic.size(); at + sizeof head <= bytes.size();) {
    std::memcpy(&head, &bytes[at], sizeof head);
    const auto rest = std::as_bytes(std::span(bytes)).subspan(at + sizeof head);
    const size_t size = std::min<uint64_t>(head.first_bytes + head.second_bytes, rest.size());
    head.parts_crc = crc_of(rest.first(size)) + (head.clock_ns % 16 == 1 ? 1 : 0);
    head.head_crc = crc_of(head) + (head.clock_ns % 16 == 2 ? 1 : 0);
    std::memcpy(&bytes[at], &head, sizeof head);
    at += sizeof head + size;
  }
  return bytes;
}

void fuzz_recording(std::string_view bytes) {
  Auditor auditor;
  Assembler assembler(stream_scanner(""), auditor);
  unless_refused([&] {
    RecordingReader reader(as_file(resealed(std::string(bytes))));
    while (const std::optional<Recorded> record = reader.next()) {
      assembler.drop_next(record->dropped);
      replay(*record, assembler);
    }
    resolve(reader.settings({}));
  });
  assembler.close(ScanEnding::shutdown);
}

void fuzz_vendors(std::string_view bytes) {
  for (const double angle_deg : read_angle_table(bytes)) insist(std::isfinite(angle_deg));
  for (const Vendor vendor : {Vendor::nikon, Vendor::skyscan, Vendor::phoenix}) {
    unless_refused([&] {
      const VendorHeader header = read_vendor_header(IniFile("file", read_text_file(as_file(bytes))), vendor);
      insist(header.views >= 2 && header.views <= VendorHeader::kMaxViews && header.step_deg != 0);
      insist(header.columns >= 0 && header.rows >= 0 && header.source_to_detector_mm >= header.source_to_axis_mm);
    });
  }
}

}  // namespace

std::span<const FuzzTarget> fuzz_targets() {
  static constexpr std::array<FuzzTarget, 6> kTargets = {{{"messages", fuzz_messages},
                                                          {"scanner", fuzz_scanner},
                                                          {"requests", fuzz_requests},
                                                          {"files", fuzz_files},
                                                          {"recording", fuzz_recording},
                                                          {"vendors", fuzz_vendors}}};
  return kTargets;
}

}  // namespace tomoloop::test
