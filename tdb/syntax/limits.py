"""The most that a database may hold. Each is far above what real ones do."""

FILE_BYTES = 32 * 2**20
LINES = 1_000_000
COMMANDS = 300_000
COMMAND_CHARACTERS = 100_000  # reference lists and other prose may be longer
PHASES = 5_000
SPECIES = 10_000
SUBLATTICES = 20
ORDER = 20
RANGES = 50
EXPRESSION_TOKENS = 1_500  # pycalphad hands expressions to a recursive parser
EXPRESSION_DEPTH = 40
FUNCTION_DEPTH = 30  # pycalphad stops substituting after 32 rounds, without a word
EXPANDED_TOKENS = 200_000
