// Sets "quickack" on the loopback routes, so that TCP never delays an
// acknowledgement, and Nagle's algorithm never has one to wait for.
int acknowledge_at_once(void);
