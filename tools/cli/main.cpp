#include <fmt/format.h>

#include <CLI/CLI.hpp>
#include <csignal>

#include "acquisition/formats/calibration_file.hpp"
#include "acquisition/formats/hdf5.hpp"
#include "config/input_error.hpp"
#include "config/toml_reader.hpp"
#include "recon/correction/view_stages.hpp"
#include "tools/cli/commands.hpp"
#include "tools/cli/console.hpp"

namespace tomoloop {
namespace {

/// Parses the command line and runs its command.
class Program {
 public:
  Program() {
    app_.set_version_flag("--version", "tomoloop " TOMOLOOP_VERSION);
    app_.require_subcommand(1);
    app_.footer(
        "Exit status: 0 done; 1 failed while running; 2 bad usage, scanner file or input; 3 done, but with data "
        "missing.");

    CLI::App& serving = add("serve", "Run the live loop: rows in, slices out",
                            [&] { return serve(settings(), scanner_, output_, serving_); });
    add_outputs(serving,
                "Write each volume to a .tif, .h5, .nrrd or .dcs file or a .dcm folder; {scan} and {object} become "
                "their numbers");
    serving.add_option("--record", serving_.recording, "Record all that arrives to a file, for recon and send")
        ->type_name("PATH");
    serving.add_option("--scans", serving_.scans, "End after this many scans")
        ->check(CLI::Range(int64_t{1}, INT64_MAX).description("N"));

    CLI::App& stored = add("recon", "Reconstruct a stored scan",
                           [&] { return recon(calibrated(true), input_, output_, reconstructing_); });
    add_input(stored)->required();
    add_outputs(
        stored,
        "Write the volume to a .tif, .h5, .nrrd or .dcs file or a .dcm folder; {object} gives one for each object")
        ->required();
    stored.add_option("--slices", reconstructing_.slices, "Make only the slices from A to before B")->type_name("A:B");
    stored.add_option("--scan", reconstructing_.scan, "Of a recording, make only the scan with this number");
    stored.add_option("--dump", output_.dump, "Also write the views after this stage, to OUTPUT.STAGE.tif")
        ->check(CLI::IsMember(view_stage_names()));

    CLI::App& sending =
        add("send", "Play a stored scan, as a detector would", [&] { return send(settings(), input_, sending_); });
    add_input(sending)->required();
    add_sending(sending)->required();

    add("view", "Show a stored volume in the browser", [&] { return view(calibrated(true), input_.input); })
        .add_option("FILE", input_.input, "A volume, or its slices as a folder or a quoted glob")
        ->required();

    add_input(add("info", "Describe a scan, a recording, a volume or a calibration", [&] {
      return info(settings(), input_);
    }))->required();
    add_ctl();
    add_simulate();
    add_calibrate();
    add_checks();

    CLI::App& timing =
        add("bench", "Time the kernels and the loop on this machine", [&] { return bench(settings(), bench_); });
    timing.add_option("--probe", bench_.probe, "A yardstick program to run in turns, for ratios")
        ->check(CLI::ExistingFile);
    timing.add_option("--instruction-set", bench_.instruction_set, "Use this one, such as avx2, and not the best");
    timing.add_option("--only", bench_.only, "Run these benchmarks, such as sirt_pass,joseph_pass")->delimiter(',');
    timing.add_flag("--kernels", bench_.kernels, "Time each of the GPU's kernels instead");
    timing.add_flag("--trace", bench_.trace, "Count the work of the GPU's kernels on the host instead, for gpu-cost");
    timing.add_option("--rounds", bench_.rounds, "Take the best of this many")
        ->check(CLI::Range(1, 100))
        ->capture_default_str();

    add("selftest", "Hold this machine's back ends against plain reference kernels",
        [&] { return selftest(settings(), bench_.instruction_set); })
        .add_option("--instruction-set", bench_.instruction_set,
                    "Test the CPU with this one, such as avx2, and nothing else");

    CLI::App& showing =
        add("demo", "Stream a simulated bag, or with -c conveyor a belt, through the socket into the loop", [&] {
          return demo(settings("baggage"), folder_.empty() ? "demo" : folder_, output_.overwrite || folder_.empty());
        });
    showing.add_option("-o,--output", folder_, "The folder for the volumes and their contact sheets; demo by default");
    add_overwrite(showing, output_.overwrite);
  }

  ExitStatus run(int argc, char** argv) {
    try {
      app_.parse(argc, argv);
    } catch (const CLI::ParseError& error) {
      return app_.exit(error) == 0 ? ExitStatus::done : ExitStatus::bad_input;
    }
    return status_;
  }

 private:
  [[nodiscard]] Settings settings(const std::string& fallback = "") const {
    return load_settings(scanner_.empty() ? fallback : scanner_, overrides_);
  }

  [[nodiscard]] Settings calibrated(bool may_be_absent) const {
    Settings all = settings();
    load_calibration(all, may_be_absent);
    return all;
  }

  CLI::App& add(const std::string& name, const std::string& description, const std::function<ExitStatus()>& run) {
    CLI::App& command = *app_.add_subcommand(name, description);
    command.add_option("-c,--config", scanner_, "A scanner file, or a preset: baggage, conveyor, micro-ct, parallel");
    command.add_option("--set", overrides_, "Override a key of the scanner file")
        ->type_name("SECTION.KEY=VALUE")
        ->allow_extra_args(false);
    command.callback([this, run] { status_ = run(); });
    return command;
  }

  CLI::Option* add_input(CLI::App& command) {
    command.add_option("--flats", input_.flats, "Open-beam images: a file, a folder or a quoted glob");
    command.add_option("--darks", input_.darks, "Dark images: a file, a folder or a quoted glob");
    return command.add_option(
        "INPUT", input_.input,
        "A DXchange or NXtomo file, a recording, or TIFF, PNG or raw images: a file, a folder or a quoted glob");
  }

  static void add_overwrite(CLI::App& command, bool& overwrite) {
    command.add_flag("--overwrite", overwrite, "Replace files that have the outputs' names");
  }

  CLI::Option* add_outputs(CLI::App& command, const std::string& description) {
    add_overwrite(command, output_.overwrite);
    command.add_option("--sheet", output_.sheet, "Write a contact sheet of the volume to a .png file");
    return command.add_option("-o,--output", output_.volume, description);
  }

  CLI::Option* add_sending(CLI::App& command) {
    command.add_option("--scan", sending_.playback.scan, "The scan's number")->capture_default_str();
    command
        .add_option("--rows-per-message", sending_.playback.rows_per_message, "Split frames; the default is whole ones")
        ->check(CLI::Range(1, 16384));
    command.add_option("--rate", sending_.views_per_second, "Views a second; the default is as fast as they are taken")
        ->check(CLI::Range(0.1, 1e9).description("RATE"));
    command.add_option("--wait", sending_.patience_s, "Seconds to wait for a receiver")
        ->check(CLI::Range(1, 86400))
        ->capture_default_str();
    return command.add_option("--to", sending_.endpoint, "The loop's row socket, such as tcp://127.0.0.1:5550");
  }

  void add_checks() {
    CLI::App& checking = add("check", "Validate a scanner file; tell its memory, view rate and latency here",
                             [&] { return check(with_recorded_settings(calibrated(false), input_), input_, quick_); });
    add_input(checking);
    checking.add_flag("--quick", quick_, "Do not measure the view rate and the latency");

    CLI::App& soaking = add("soak", "Run the live loop under a steady load, and judge losses, memory and latency",
                            [&] { return soak(settings("baggage"), soaking_); });
    soaking.add_option("--minutes", soaking_.minutes, "For how long")
        ->check(CLI::Range(0.01, 1e5).description("N"))
        ->capture_default_str();
    soaking.add_option("--load", soaking_.load, "The share of the rate that check predicts")
        ->check(CLI::Range(0.01, 10.0).description("SHARE"))
        ->capture_default_str();

    add("keygen", "Make a pair of keys for the sockets", [&] { return keygen(folder_); })
        .add_option("NAME", folder_, "They go to NAME.key and NAME.key_secret")
        ->required();
  }

  void add_ctl() {
    CLI::App& command = add("ctl", "Send a command to a running loop, and print its answer", [&] {
      // Keys of the network say where the loop is. The others are for the loop.
      const auto is_sent = [&](const std::string& word) {
        return control_.command == "configure" && !word.starts_with("network.");
      };
      std::ranges::copy_if(overrides_, std::back_inserter(control_.words), is_sent);
      std::erase_if(overrides_, is_sent);
      return ctl(settings(), control_);
    });
    command
        .add_option(
            "COMMAND", control_.command,
            "status, settings, watch, configure, reload_calibration, label, abort, shutdown, begin, frames or end")
        ->required();
    command.add_option("NAME=VALUE", control_.words,
                       "Its fields and settings, as in recon.filter=hann, reset=true, output=x.h5 or kind=flat");
    command.add_option("--to", control_.endpoint, "The control socket; the scanner file's by default");
    command.add_option("--wait", control_.patience_s, "Seconds to wait for the answer")
        ->check(CLI::Range(1, 86400))
        ->capture_default_str();
  }

  void add_simulate() {
    CLI::App& command = add("simulate", "Scan a phantom with a virtual scanner",
                            [&] { return simulate(settings(), simulated_, sending_); });
    command.add_option("--phantom", simulated_.phantom, fmt::format("One of: {}", fmt::join(phantom_names(), ", ")))
        ->required();
    command.add_option("-o,--output", simulated_.output, "Write the scan to a .h5 (DXchange) or .tif file");
    command.add_option("--truth", simulated_.truth, "Also write the phantom's mean in each voxel, as a volume");
    add_overwrite(command, simulated_.overwrite);
    add_sending(command);
    Imperfections& imperfections = simulated_.imperfections;
    command.add_flag("--noise", imperfections.noise, "Photon and read noise");
    command.add_flag("--uneven-gain", imperfections.uneven_gain, "A gain of its own for each pixel");
    command.add_flag("--drift", imperfections.drift, "A wandering flux, with monitor readings");
    command.add_flag("--hot-pixels", imperfections.hot_pixels, "Hot and dead pixels, and zingers");
    command.add_flag("--unsteady", imperfections.unsteady,
                     "Encoder jitter, and a table that slows, stops, backs up and hurries");
    command.add_flag("--stops", imperfections.stops, "A belt that stops with the beam off, backs up and goes on");
    command.add_flag("--spectrum", imperfections.spectrum,
                     "A tube of 160 kV, and each material's own attenuation curve");
    command.add_flag("--bow-tie", imperfections.bow_tie, "A filter that thickens toward the detector's sides");
    command.add_flag("--partial-volume", imperfections.partial_volume, "Four rays for each pixel");
    command.add_flag("--scatter", imperfections.scatter, "Scattered photons");
    command.add_flag("--hide-errors", simulated_.hides_errors,
                     "A machine that is not quite as the scanner file says, and has lag: for calibrate to find");
    command
        .add_option("--wobble", simulated_.wobble_mm, "A gantry that strays by up to so much: for calibrate to find")
        ->check(CLI::Range(0.0, 100.0).description("MM"));
    command.add_flag("--poses", imperfections.tells_poses, "Give each view's pose with it");
    command.add_option("--bags", simulated_.bags, "How many lie on the phantom belt")
        ->check(CLI::Range(int64_t{1}, kMaxBags).description("N"));
    command.add_option("--seed", imperfections.seed, "For all that is random")->capture_default_str();
  }

  void add_calibrate() {
    CLI::App& command = add("calibrate", "Measure the machine from a scan, and store the result", [&] {
      return calibrate(with_recorded_settings(settings(), input_), scanner_, input_, calibrating_);
    });
    command.add_option("ROUTINE", calibrating_.routine, "What to measure")
        ->required()
        ->check(CLI::IsMember(routine_names()));
    add_input(command);
    command.add_flag("--live", calibrating_.live, "Take the next scan from the row socket");
    command.add_flag("--apply", calibrating_.apply,
                     "If the verdict is a pass, store the result in correction.calibration");
    command.add_flag("--confirm", calibrating_.confirmed,
                     "Accept a result that is far from what is known of the machine");
    command.add_flag("--json", calibrating_.json, "Print the result as a JSON line");
    command.add_option("-o,--output", calibrating_.report, "The report; calibrate-ROUTINE.html by default");
    command
        .add_option("--size-mm,--spacing-mm", calibrating_.size_mm,
                    "The object's width for scale; the beads' spacing for geometry")
        ->check(CLI::Range(1e-6, 1e6).description("MM"));
    add_overwrite(command, calibrating_.overwrite);
    command.add_flag("--on-detector", calibrating_.on_detector, "For scale: the object is a plate on the detector");
  }

  CLI::App app_{"Reconstructs CT slices from detector rows while the scan runs.", "tomoloop"};
  ExitStatus status_ = ExitStatus::done;
  std::string scanner_;
  std::vector<std::string> overrides_;
  ScanPaths input_;
  OutputOptions output_;
  SendOptions sending_;
  SimulateOptions simulated_;
  CalibrateOptions calibrating_;
  BenchOptions bench_;
  ServeOptions serving_;
  ReconOptions reconstructing_;
  SoakOptions soaking_;
  bool quick_ = false;
  ControlOptions control_;
  std::string folder_;
};

}  // namespace
}  // namespace tomoloop

int main(int argc, char** argv) {
  using tomoloop::ExitStatus;
  // A closed pipe or a limit on file size is an error to report, and no reason to lose a scan.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  tomoloop::skip_hdf5_exit_handler();
  try {
    return static_cast<int>(tomoloop::Program().run(argc, argv));
  } catch (const tomoloop::InputError& error) {
    tomoloop::log_error(error.what());
    return static_cast<int>(ExitStatus::bad_input);
  } catch (const std::bad_alloc&) {
    tomoloop::log_error("Not enough memory for this scanner. Use a smaller volume or detector.");
    return static_cast<int>(ExitStatus::bad_input);
  } catch (const std::exception& error) {
    tomoloop::log_error(error.what());
    return static_cast<int>(ExitStatus::failed);
  }
}
