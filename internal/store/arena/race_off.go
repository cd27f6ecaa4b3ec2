//go:build !race

package arena

func showOrderToRaceDetector() {}
