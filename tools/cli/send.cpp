#include <fmt/format.h>

#include <thread>

#include "acquisition/network/row_sender.hpp"
#include "acquisition/recording/reader.hpp"
#include "tools/cli/commands.hpp"
#include "tools/cli/console.hpp"

namespace tomoloop {

bool send_scan(StoredScan& scan, const Network& network, const SendOptions& options, const std::atomic<bool>& stop,
               const std::function<void()>& on_view) {
  const InputFacts facts = scan.facts();
  const size_t frame_bytes = kWidestPixelBytes * facts.sent_columns * facts.sent_rows;
  RowSender sender(options.endpoint, network, frame_bytes, std::chrono::seconds(options.patience_s), stop);
  std::chrono::steady_clock::time_point start;
  bool sent = true;
  const bool played = play(scan, options.playback, [&](const RowHeader& header, std::span<const std::byte> pixels) {
    if (header.kind == MessageKind::projection && header.first_row == 0) {
      if (header.frame == 0) start = std::chrono::steady_clock::now();
      if (options.views_per_second > 0) {
        std::this_thread::sleep_until(
            start + std::chrono::duration<double>(static_cast<double>(header.frame) / options.views_per_second));
      }
      on_view();
    }
    return sent = sender.send(header, pixels);
  });
  return played && sent;
}

ExitStatus send_with_progress(StoredScan& scan, const Network& network, const SendOptions& options) {
  Progress progress("send", scan.count(FrameKind::projection));
  int64_t views = 0;
  if (!send_scan(scan, network, options, stop_on_signal(), [&] { progress.show(++views); })) {
    log_error(fmt::format("Stopped after {} views; the scan was aborted.", views));
    return ExitStatus::failed;
  }
  const InputFacts facts = scan.facts();
  print_line(fmt::format(R"({{"event":"sent","scan":{},"views":{},"darks":{},"flats":{},"columns":{},"rows":{}}})",
                         options.playback.scan, views, scan.count(FrameKind::dark), scan.count(FrameKind::flat),
                         facts.sent_columns, facts.sent_rows));
  return ExitStatus::done;
}

ExitStatus send(const Settings& settings, const ScanPaths& input, const SendOptions& options) {
  if (is_recording(input.input)) return send_recording(settings, input.input, options);
  return send_with_progress(*open_scan(input, settings), resolve_network(settings), options);
}

}  // namespace tomoloop
