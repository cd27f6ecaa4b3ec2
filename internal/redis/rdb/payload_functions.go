package rdb

// PayloadFunctions returns the sources of the libraries in a payload of FUNCTION DUMP.
func PayloadFunctions(payload []byte) ([]string, error) {
	in, _, err := openPayload(payload)
	if err != nil {
		return nil, err
	}
	var sources []string
	var scratch []byte
	for in.err == nil && in.offset() < int64(len(payload)-payloadFooterBytes) {
		if in.byte() != opFunction {
			in.fail(damaged("given type is not a function"))
		}
		sources = append(sources, string(in.str(&scratch)))
	}
	return sources, in.err
}
