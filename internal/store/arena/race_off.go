//go:build !race

package arena

func (Ref) showWriteToRaceDetector() {}

func (Ref) showReadToRaceDetector() {}
