package blob

import (
	"bytes"
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"net/netip"
	"net/url"
	"os"
	"regexp"
	"slices"
	"strconv"
	"strings"

	"github.com/Azure/azure-sdk-for-go/sdk/azcore"
	"github.com/Azure/azure-sdk-for-go/sdk/azcore/streaming"
	"github.com/Azure/azure-sdk-for-go/sdk/azidentity"
	azblob "github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/bloberror"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/blockblob"
	"github.com/Azure/azure-sdk-for-go/sdk/storage/azblob/container"
)

var (
	azureEscaped = regexp.MustCompile(`[\x00-\x1f"#%?\\\x7f]|\.\./`)
	azureAccount = regexp.MustCompile(`^[0-9A-Za-z]+$`)
	// azureDomains are the only ones that are given credentials, but for an emulator on loopback.
	azureDomains = []string{"blob.core.windows.net", "blob.core.usgovcloudapi.net", "blob.core.chinacloudapi.cn", "blob.core.cloudapi.de"}
)

type azure struct{ client *container.Client }

// openAzure logs in with the first that the environment has of an account's
// key, a SAS token and a connection string, or else with Azure's default chain.
func openAzure(name string, p *parameters) (service, error) {
	account, key, token := os.Getenv("AZURE_STORAGE_ACCOUNT"), os.Getenv("AZURE_STORAGE_KEY"), os.Getenv("AZURE_STORAGE_SAS_TOKEN")
	connection := cmp.Or(os.Getenv("AZURE_STORAGE_CONNECTION_STRING"), os.Getenv("AZURE_STORAGEBLOB_CONNECTIONSTRING"))
	hasKey := account != "" && key != ""
	endpoint := azureEndpointOf(p, account, connection)
	if err := p.finish(); err != nil {
		return nil, err
	}
	if !hasKey && token == "" && connection != "" {
		client, err := container.NewClientFromConnectionString(connection, name, nil)
		return azure{client}, err
	}
	address, err := endpoint.containerURL(name)
	if err != nil {
		return nil, err
	}
	switch {
	case hasKey:
		credential, err := container.NewSharedKeyCredential(account, key)
		if err != nil {
			return nil, err
		}
		client, err := container.NewClientWithSharedKeyCredential(address, credential, nil)
		return azure{client}, err
	case token != "":
		client, err := container.NewClientWithNoCredential(address+"?"+token, nil)
		return azure{client}, err
	default:
		credential, err := azidentity.NewDefaultAzureCredential(nil)
		if err != nil {
			return nil, err
		}
		client, err := container.NewClient(address, credential, nil)
		return azure{client}, err
	}
}

type azureEndpoint struct {
	account, protocol, domain string
	cdn, emulator             bool
}

// azureEndpointOf takes each part from the URL, or else from the environment.
func azureEndpointOf(p *parameters, account, connection string) azureEndpoint {
	fields := map[string]string{}
	for field := range strings.SplitSeq(connection, ";") {
		name, value, _ := strings.Cut(field, "=")
		fields[name] = value
	}
	cdn, _ := strconv.ParseBool(os.Getenv("AZURE_STORAGE_IS_CDN"))
	emulator, _ := strconv.ParseBool(os.Getenv("AZURE_STORAGE_IS_LOCAL_EMULATOR"))
	protocol := cmp.Or(os.Getenv("AZURE_STORAGE_PROTOCOL"), fields["DefaultEndpointsProtocol"], "https")
	return azureEndpoint{
		account:  p.text("storage_account", cmp.Or(account, fields["AccountName"])),
		protocol: strings.ToLower(p.text("protocol", protocol)),
		domain:   strings.ToLower(p.text("domain", cmp.Or(os.Getenv("AZURE_STORAGE_DOMAIN"), azureDomains[0]))),
		cdn:      p.flag("cdn", cdn),
		emulator: p.flag("localemu", emulator),
	}
}

func (e azureEndpoint) containerURL(name string) (string, error) {
	u := url.URL{Scheme: e.protocol, Host: e.domain, Path: name}
	switch {
	case !azureAccount.MatchString(e.account):
		return "", errors.New("AZURE_STORAGE_ACCOUNT or storage_account must name an account, in letters and digits")
	case e.emulator:
		ip, _ := netip.ParseAddr(u.Hostname())
		if e.protocol != "http" || !ip.IsLoopback() && !strings.HasSuffix("."+u.Hostname(), ".localhost") {
			return "", errors.New("localemu needs protocol=http and a domain on loopback")
		}
		u.Path = e.account + "/" + name
	case e.protocol != "https" || !slices.Contains(azureDomains, e.domain):
		return "", fmt.Errorf("the protocol must be https, and the domain one of %s", strings.Join(azureDomains, ", "))
	case !e.cdn:
		u.Host = e.account + "." + e.domain
	}
	return u.String(), nil
}

func (a azure) list(ctx context.Context, prefix string) (keys []string, err error) {
	pages := a.client.NewListBlobsFlatPager(&container.ListBlobsFlatOptions{Prefix: &prefix, MaxResults: new(int32(namesPerPage))})
	for pages.More() {
		page, err := pages.NextPage(ctx)
		if err != nil {
			return nil, err
		}
		for _, item := range page.Segment.BlobItems {
			keys = append(keys, *item.Name)
		}
	}
	return keys, nil
}

func (a azure) get(ctx context.Context, key string) (io.ReadCloser, int64, error) {
	reply, err := a.client.NewBlobClient(key).DownloadStream(ctx, nil)
	if err != nil {
		return nil, 0, err
	}
	if reply.ContentLength == nil {
		return nil, 0, errors.Join(errNoSize, reply.Body.Close())
	}
	return reply.NewRetryReader(ctx, nil), *reply.ContentLength, nil
}

func (a azure) add(ctx context.Context, key, contentType string, data []byte) error {
	_, err := a.client.NewBlockBlobClient(key).Upload(ctx, streaming.NopCloser(bytes.NewReader(data)), &blockblob.UploadOptions{
		HTTPHeaders: &azblob.HTTPHeaders{BlobContentType: &contentType},
		AccessConditions: &azblob.AccessConditions{
			ModifiedAccessConditions: &azblob.ModifiedAccessConditions{IfNoneMatch: new(azcore.ETagAny)},
		},
	})
	if bloberror.HasCode(err, bloberror.BlobAlreadyExists, bloberror.ConditionNotMet) {
		return nil
	}
	return err
}

// upload leaves the blocks of a failed upload to Azure, which lists none and drops them after a week.
func (a azure) upload(ctx context.Context, key string, content io.Reader) error {
	_, err := a.client.NewBlockBlobClient(key).UploadStream(ctx, content, &blockblob.UploadStreamOptions{
		BlockSize: partSize, Concurrency: partsAtOnce, HTTPHeaders: &azblob.HTTPHeaders{BlobContentType: new(binaryType)},
	})
	return err
}

func (a azure) delete(ctx context.Context, key string) error {
	_, err := a.client.NewBlobClient(key).Delete(ctx, nil)
	return err
}
