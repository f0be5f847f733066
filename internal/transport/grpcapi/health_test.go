package grpcapi_test

import (
	"strings"
	"testing"

	"google.golang.org/grpc"
	"google.golang.org/grpc/codes"
	healthv1 "google.golang.org/grpc/health/grpc_health_v1"
	reflectionv1 "google.golang.org/grpc/reflection/grpc_reflection_v1"
	"google.golang.org/grpc/status"
	"google.golang.org/protobuf/proto"
	"google.golang.org/protobuf/types/descriptorpb"

	"github.com/keywell-project/keywell/api"
	keywellv1 "github.com/keywell-project/keywell/api/proto/keywell/v1"
	. "github.com/keywell-project/keywell/internal/testkit/servertest"
)

func TestHealthNeedsNoToken(t *testing.T) {
	health := healthv1.NewHealthClient(dial(t, Start(t)))
	for _, service := range []string{"", "keywell.v1.KeywellService"} {
		want(t, Must(health.Check(t.Context(), &healthv1.HealthCheckRequest{Service: service})).Status,
			healthv1.HealthCheckResponse_SERVING)
	}
	other := &healthv1.HealthCheckRequest{Service: "other"}
	want(t, status.Code(Refusal(health.Check(t.Context(), other))), codes.NotFound)
	want(t, Must(Must(health.Watch(t.Context(), other)).Recv()).Status, healthv1.HealthCheckResponse_SERVICE_UNKNOWN)
}

func TestAStopIsToldToWatchersOfHealthAndOfConfiguration(t *testing.T) {
	s := Start(t)
	conn := dial(t, s)
	health := Must(healthv1.NewHealthClient(conn).Watch(t.Context(), &healthv1.HealthCheckRequest{}))
	want(t, Must(health.Recv()).Status, healthv1.HealthCheckResponse_SERVING)
	stream := Must(keywellv1.NewKeywellServiceClient(conn).Watch(asAdmin(t, s), &keywellv1.WatchRequest{}))
	Must(next(stream))

	s.Stop()
	want(t, Must(health.Recv()).Status, healthv1.HealthCheckResponse_NOT_SERVING)
	want(t, status.Convert(Refusal(health.Recv())).Message(), "this node is stopping")
	err := Refusal(next(stream))
	wantStatus(t, err, codes.Unavailable, api.CodeUnavailable)
	wantRetryDelay(t, err)
}

func TestReflectionDescribesEveryServiceThatItLists(t *testing.T) {
	conn := dial(t, Start(t))
	// The two versions have the same messages.
	for _, version := range []string{"v1", "v1alpha"} {
		stream := Must(conn.NewStream(t.Context(), &grpc.StreamDesc{ClientStreams: true, ServerStreams: true},
			"/grpc.reflection."+version+".ServerReflection/ServerReflectionInfo"))
		ask := func(req *reflectionv1.ServerReflectionRequest) *reflectionv1.ServerReflectionResponse {
			res := new(reflectionv1.ServerReflectionResponse)
			want(t, stream.SendMsg(req), nil)
			want(t, stream.RecvMsg(res), nil)
			return res
		}
		var described []string
		for _, service := range ask(&reflectionv1.ServerReflectionRequest{
			MessageRequest: &reflectionv1.ServerReflectionRequest_ListServices{},
		}).GetListServicesResponse().GetService() {
			res := ask(&reflectionv1.ServerReflectionRequest{
				MessageRequest: &reflectionv1.ServerReflectionRequest_FileContainingSymbol{FileContainingSymbol: service.Name},
			})
			want(t, res.GetErrorResponse(), nil)
			var file descriptorpb.FileDescriptorProto
			want(t, proto.Unmarshal(res.GetFileDescriptorResponse().GetFileDescriptorProto()[0], &file), nil)
			described = append(described, file.GetPackage()+"."+file.Service[0].GetName())
		}
		want(t, strings.Join(described, " "),
			"keywell.v1.KeywellService grpc.health.v1.Health grpc.reflection.v1.ServerReflection grpc.reflection.v1alpha.ServerReflection")
		want(t, stream.CloseSend(), nil)
	}
}
