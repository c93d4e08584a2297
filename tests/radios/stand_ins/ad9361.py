"""A Pluto's transceiver and FPGA cores, as Analog Devices' Linux drivers present them.

The source files named here are in drivers/iio of analogdevicesinc/linux.
"""

import errno

import numpy as np

from tests.radios.stand_ins.air import Journal

PHY, ADC, DAC = "iio:device0", "iio:device1", "iio:device2"
RX, TX, SECOND_TX = "INPUT voltage0", "OUTPUT voltage0", "OUTPUT voltage1"
RX_LO, TX_LO = "OUTPUT altvoltage0", "OUTPUT altvoltage1"
RATE, FIR = f"{RX} sampling_frequency", "INPUT out voltage_filter_fir_en"
CORE_RATES = {ADC: RATE, DAC: f"{TX} sampling_frequency"}
TRACKING = [f"{RX} {kind}_tracking_en" for kind in ("quadrature", "rf_dc_offset", "bb_dc_offset")]
LEAST_DB = -89.75
STATUS_REGISTER, DATA_SELECT_REGISTER = 0x80000088, 0x80000418
FROM_TONES, FROM_BUFFER, FROM_ZERO = 0, 2, 3  # frequency/cf_axi_dds.h

# As after power-up: the transmitter is on, at -10 dB.
_REQUIRED = {
    "filter_fir_config": "FIR Rx: 0,0 Tx: 0,0",
    "tx_path_rates": "BBPLL:1 DAC:122880000 T2:1 T1:1 TF:1 TXSAMP:15360000",
    RATE: "30720000",
    f"{RX} gain_control_mode": "slow_attack",
    f"{RX} hardwaregain": "71",
    f"{RX} rf_bandwidth": "18000000",
    f"{TX} hardwaregain": "-10",
    f"{TX} rf_bandwidth": "18000000",
    f"{RX_LO} frequency": "2400000000",
    f"{TX_LO} frequency": "2450000000",
    FIR: "0",
}
_OPTIONAL = {
    "xo_correction": "40000000",
    # adc/ad9361.c keeps these four until they are written again.
    "ensm_mode": "fdd",
    "calib_mode": "auto",
    f"{RX} rf_port_select": "A_BALANCED",
    f"{TX} rf_port_select": "A",
    **dict.fromkeys((f"{RX_LO} powerdown", f"{TX_LO} powerdown"), "0"),
    **dict.fromkeys(("DEBUG loopback", "DEBUG bist_tone", "DEBUG bist_prbs"), "0"),
    **dict.fromkeys(TRACKING, "1"),
}
_LIMITS = {
    f"{RX} hardwaregain": (-3, 71),
    f"{TX} hardwaregain": (LEAST_DB, 0),
    f"{RX_LO} frequency": (325_000_000, 3_800_000_000),
    f"{TX_LO} frequency": (325_000_000, 3_800_000_000),
    "xo_correction": (39_992_000, 40_008_000),
}
_BANDWIDTHS = {
    f"{RX} rf_bandwidth": (200_000, 56_000_000),
    f"{TX} rf_bandwidth": (200_000, 40_000_000),
}


class Filter:
    """One branch of the loaded FIR, which runs at a multiple of the sample rate.

    With pyadi-iio's taps, branches 0 and 1 in a row delay by a whole number of samples and a half.
    """

    def __init__(self, config, branch):
        header, _, *rows = config.strip().splitlines()
        taps = np.array([float(row.split(",")[0]) for row in rows])[
            branch :: int(header.split()[-1])
        ]
        self.taps = (taps / taps.sum()).astype(np.float32)
        self._held = np.zeros(len(taps) - 1, np.complex64)

    def __call__(self, samples):
        joined = np.concatenate([self._held, samples])
        self._held = joined[len(samples) :]
        filtered = np.empty(len(samples), np.complex64)
        filtered.real = np.convolve(joined.real, self.taps, "valid")
        filtered.imag = np.convolve(joined.imag, self.taps, "valid")
        return filtered


class Transceiver:
    """With `bare`, it has only what pyadi-iio cannot do without."""

    firmware, tone_scale, has_second_transmitter = "v0.38", 0.0, False

    def __init__(self, bare):
        self.bare, self.journal = bare, Journal(LEAST_DB)
        self.attributes, self.cores = dict(_REQUIRED), {ADC: {}, DAC: {}}
        self.status, self.decimation = {ADC: 0, DAC: 0}, {ADC: 1, DAC: 1}
        self.data_source, self.filter_loads, self.writes = FROM_TONES, 0, []
        self._address = {}
        if bare:
            return
        self.attributes |= _OPTIONAL
        for name, (low, high) in (_LIMITS | _BANDWIDTHS).items():
            self.attributes[f"{name}_available"] = f"[{low} 1 {high}]"
        if self.firmware <= "v0.29":  # adc/ad9361.c, ad9361_phy_read_avail: attenuation in mdB
            self.attributes[f"{TX} hardwaregain_available"] = "[0 250 89750]"
        if self.has_second_transmitter:
            self.attributes[f"{SECOND_TX} hardwaregain"] = "-10"
        for device, rate in CORE_RATES.items():
            names = ("DEBUG direct_reg_access", rate, f"{rate}_available")
            self.cores[device] = dict.fromkeys(names, "")
        for n in range(8 if self.has_second_transmitter else 4):
            self.cores[DAC][f"OUTPUT altvoltage{n} scale"] = str(self.tone_scale)
            self.cores[DAC][f"OUTPUT altvoltage{n} raw"] = "1"

    def number(self, name):
        return float(self.attributes[name])

    def is_on(self, lo):
        return self.attributes.get(f"{lo} powerdown") != "1"

    @property
    def tx_hz(self):
        return self.number(f"{TX_LO} frequency")

    @property
    def rx_hz(self):
        return self.number(f"{RX_LO} frequency")

    @property
    def rx_gain_db(self):
        return self.number(f"{RX} hardwaregain")

    @property
    def tx_level_db(self):
        return self.number(f"{TX} hardwaregain") if self.is_on(TX_LO) else -np.inf

    @property
    def highest_gain_db(self):
        names = (f"{TX} hardwaregain", f"{SECOND_TX} hardwaregain")
        return max(self.number(name) for name in names if name in self.attributes)

    def filter(self, branch):
        return Filter(self.attributes["filter_fir_config"], branch) if self.number(FIR) else None

    def radiate(self, kind):
        if self.is_on(TX_LO):
            self.journal.note(kind, self.highest_gain_db, self.tx_hz)

    def select_data(self, source):
        self.data_source = source
        self._radiate_tones()

    def _radiate_tones(self):
        scales = (float(x) for name, x in self.cores[DAC].items() if name.endswith("scale"))
        if self.data_source == FROM_TONES and any(scales):
            self.radiate("tones")

    def load(self, device, name):
        if device == PHY:
            value = self.attributes[name]
            return f"{float(value):.6f} dB" if name.endswith("hardwaregain") else value
        rate = int(self.number(RATE))
        if name.startswith(CORE_RATES[device]):  # adc/cf_axi_adc_core.c, frequency/cf_axi_dds.c
            is_list = name.endswith("available")
            return f"{rate} {rate // 8}" if is_list else str(rate // self.decimation[device])
        if name == "DEBUG direct_reg_access":
            registers = {
                STATUS_REGISTER: self.status[device],
                DATA_SELECT_REGISTER: self.data_source,
            }
            return f"0x{registers[self._address[device]]:X}"
        return self.cores[device][name]

    def store(self, device, name, value):
        """Returns an error code, or None."""
        if name == "DEBUG direct_reg_access":
            self._address[device], *masks = (int(word, 0) for word in value.split())
            self.status[device] &= ~sum(masks)
            return None
        self.writes.append((name, value))
        if device == PHY:
            return self._store_in_phy(name, value)
        if name == CORE_RATES[device]:
            self.decimation[device] = round(self.number(RATE) / float(value))
        else:
            self.cores[device][name] = value
        if name.endswith("raw"):  # frequency/cf_axi_dds.c, cf_axi_dds_write_raw
            self.select_data(FROM_TONES if int(value) else FROM_ZERO)
        return None

    def _store_in_phy(self, name, value):
        """As ad9361_phy_write_raw and ad9361_phy_store in adc/ad9361.c."""
        is_tx_gain = name.startswith("OUTPUT") and name.endswith("hardwaregain")
        limits = _LIMITS.get(f"{TX} hardwaregain" if is_tx_gain else name)
        if limits and not limits[0] <= float(value) <= limits[1]:
            return -errno.EINVAL
        if name.endswith(("frequency", "rf_bandwidth")) and not value.isdigit():
            return -errno.EINVAL
        if name in (RATE, FIR, *_BANDWIDTHS):  # each ends in ad9361_tx_quad_calib
            if not self.is_on(TX_LO):
                return -errno.EFAULT
            self.radiate("calibration")
        if name in _BANDWIDTHS:  # ad9361_validate_rf_bw, for an AD9363
            value = str(min(max(int(value), 200_000), 20_000_000))
        if name == f"{RX} hardwaregain" and self.attributes[f"{RX} gain_control_mode"] != "manual":
            return None
        if name.endswith(" frequency"):
            value = str(int(value) // 2 * 2)  # the synthesiser's step
        self.filter_loads += name == "filter_fir_config"
        self.attributes[name] = value.split()[0] if name.startswith("DEBUG") else value
        if is_tx_gain:
            self.journal.note("gain", float(value), self.tx_hz)
            if float(value) > LEAST_DB:
                self._radiate_tones()
        return None
