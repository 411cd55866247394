// CRC-32C. The processor can work on three at once, so long data is cut into lanes whose sums are then joined.
#include "stub.h"

enum { LANE = 1360 }; // three fit a page

// The polynomial, and x to the power of the bits in one lane and in two, modulo that. Bit 31 is the lowest term.
#define POLYNOMIAL 0x82f63b78
#define ONE_LANE 0xd6a79573
#define TWO_LANES 0x4672c7f2

INLINE uint64_t add_word(uint64_t sum, const uint8_t *at) {
	__asm__("crc32q %1, %0" : "+r"(sum) : "m"(*(const uint8_t(*)[8])at));
	return sum;
}

// join multiplies the first two sums by what has come after each.
INLINE uint32_t join(uint32_t first, uint32_t second, uint32_t third) {
	uint32_t product = 0;
	for (int bit = 0; bit < 32; bit++) {
		product = product >> 1 ^ (-(product & 1) & POLYNOMIAL);
		product ^= (-(first >> bit & 1) & TWO_LANES) ^ (-(second >> bit & 1) & ONE_LANE);
	}
	return product ^ third;
}

// vts_checksum continues a sum.
STUB uint32_t vts_checksum(uint32_t crc, const void *data, size_t size) {
	const uint8_t *at = data;
	uint64_t sum = (uint32_t)~crc;
	for (; size >= 3 * LANE; at += 3 * LANE, size -= 3 * LANE) {
		uint64_t second = 0, third = 0;
		for (const uint8_t *word = at; word < at + LANE; word += 8) {
			sum = add_word(sum, word), second = add_word(second, word + LANE), third = add_word(third, word + 2 * LANE);
		}
		sum = join(sum, second, third);
	}
	for (; size >= 8; at += 8, size -= 8) sum = add_word(sum, at);
	for (; size > 0; at++, size--) __asm__("crc32b %1, %k0" : "+r"(sum) : "m"(*at));
	return ~(uint32_t)sum;
}
