"""Stated limits on input. Each lies well above what recorders and gateways produce; past it, input is refused."""

MIB = 1 << 20

MAX_MESSAGE_BYTES = 16 * MIB  # one ZeroMQ or MQTT payload
MAX_SV_FRAME_BYTES = 9216  # a jumbo Ethernet frame
MAX_CHANNELS = 1024  # analog channels or phasors in a stream
MAX_DIGITAL_CHANNELS = 8192
MAX_NAME_CHARACTERS = 256  # a channel's or a stream's name in a message
MAX_STREAMS = 1024  # in one file, or followed at once on one input
MIN_RATE_HZ = 1e-5
MAX_RATE_HZ = 100e6
MAX_TIME_NS = 7_258_118_400 * 10**9  # the year 2200: sums of times stay within 64 bits

MAX_FILE_BYTES = 512 * MIB  # a file, or all that a zip expands to
MAX_CONFIGURATION_BYTES = 4 * MIB  # a COMTRADE CFG, or a C37.118 configuration joined from pieces
MAX_RECORD_VALUES = 200_000_000  # samples times channels, digital ones included
MAX_STRETCHES = 20_000  # evenly sampled stretches in a record, between gaps and changes of rate
MAX_ZIP_MEMBERS = 1000
MAX_ZIP_RATIO = 300  # applies from ZIP_RATIO_FROM_BYTES up: a small quiet record may well shrink further
ZIP_RATIO_FROM_BYTES = 32 * MIB

MAX_SCL_BYTES = 256 * MIB  # a large station's SCD file is some tens of MiB
MAX_SCL_DEPTH = 64  # SCL's own elements nest about twelve deep
MAX_SCL_ELEMENTS = 6_000_000  # a file of the largest size, at the usual 45 bytes to an element
MAX_SCL_KEPT_ELEMENTS = 1_000_000  # devices, data sets and types, which are held in memory
MAX_SCL_MEMBERS = 256  # values in a data set: more than an Ethernet frame holds with their quality words
MAX_SV_ID_CHARACTERS = 129  # the standard's own limit
